"""Comparisons along a scenario key or along the depth."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator
from torch import nn

from unfold.core import InputError, Observed, Unrolled, solve
from unfold.core.models import for_inference
from unfold.core.solver import Iterative
from unfold.data import Samples, Teacher
from unfold.data.progress import notice
from unfold.data.samples import InMemory
from unfold.evaluation.comparison import Comparison, EvaluationSettings
from unfold.evaluation.measure import compare
from unfold.evaluation.methods import (
    Method,
    labelled,
    methods_for,
    own_methods,
    with_classics,
    with_tuned_baselines,
)
from unfold.evaluation.solutions import Solutions
from unfold.evaluation.statistics import Row, summarize, with_failures
from unfold.evaluation.style import figure, in_words, lines, literal, with_unit
from unfold.native import Native
from unfold.sounding import Chain

CUT = ", cut or continued"
"""What a depth sweep adds to the label of a network that it runs at other depths."""


@dataclass(frozen=True)
class Sweep:
    """A comparison for each value of something. The notes say how the networks got there."""

    over: str
    values: list[Any]
    comparisons: list[Comparison]
    notes: tuple[str, ...] = ()

    @property
    def reference_label(self) -> str:
        """The reference in words that hold at every value."""
        if len({c.strongest for c in self.comparisons}) > 1:
            return "the strongest classic method"
        short = (c for c in self.comparisons if c.converged is not None and not c.converged.all())
        return next(short, self.comparisons[0]).reference_label

    def series(self) -> dict[str, list[tuple[Any, Row]]]:
        """For each method, its row at each value where it applies."""
        found: dict[str, list[tuple[Any, Row]]] = {}
        for value, comparison in zip(self.values, self.comparisons, strict=True):
            for row in summarize(comparison).methods:
                found.setdefault(row.method, []).append((value, row))
        return found

    def rows(self) -> Iterator[Sequence[object]]:
        """The header and rows of sweep.csv."""
        series = self.series()
        names = list(dict.fromkeys(n for each in series.values() for n in each[0][1].metrics))
        yield "method", self.over, "mean", "low", "high", "gap", "share", *names, "not finite"
        for label, points in series.items():
            for value, row in points:
                share = row.share.mean if row.share else None
                metrics = [row.metrics[n].mean if n in row.metrics else None for n in names]
                objective = dataclasses.astuple(row.objective)
                yield label, value, *objective, row.gap.mean, share, *metrics, row.not_finite

    def cells(self) -> list[list[str]]:
        """The header, and a row for each method and `traded` metric, with the means."""
        table = [[in_words(self.over), *map(str, self.values)]]
        for label, points in self.series().items():
            parts = {label: [with_failures(x.objective.text(), x.not_finite) for _, x in points]}
            for name in reversed(self.traded or ()):
                parts[f"{label}: {name}"] = [row.metrics[name].text() for _, row in points]
            for title, each in parts.items():
                texts = dict(zip((str(value) for value, _ in points), each, strict=True))
                table.append([title, *(texts.get(str(value), "") for value in self.values)])
        return table

    def draw(self, axes: Any, paired: bool = False, intervals: bool = True) -> None:
        """Draw each method's mean on matplotlib's axes.

        Args:
            axes: Where to draw. Its labels, limits and legend are then yours to set.
            paired: Draw each method's gap to the reference instead.
            intervals: Whether each point has its 95% interval.
        """
        first, numeric = self.comparisons[0], all(type(v) in (int, float) for v in self.values)
        series = self.series()
        styles = lines(points[0][1].kind for points in series.values())
        for (label, points), style in zip(series.items(), styles, strict=True):
            kind = points[0][1].kind
            if paired and kind in ("baseline", "yardstick"):
                continue  # their gaps would flatten the solvers'
            x = [value if numeric else literal(value) for value, _ in points]
            estimates = [row.gap if paired else row.objective for _, row in points]
            mean = np.array([each.mean for each in estimates])
            half = [(each.high - each.low) / 2 for each in estimates] if intervals else None
            label = with_failures(literal(label), sum(row.not_finite for _, row in points))
            axes.errorbar(x, mean, half, label=label, elinewidth=0.6, capsize=1.5, **style)
        gap = f"gap to the reference,\n{self.reference_label}"
        name = gap if paired else f"mean {first.family.quantity}"
        axes.set(xlabel=literal(in_words(self.over)), ylabel=with_unit(name, first.family.unit))
        if numeric and 0 < 100 * min(self.values) <= max(self.values) and self.traded:
            axes.set_xscale("log")
        elif numeric and len(self.values) <= 8:
            axes.set_xticks(self.values)

    @property
    def traded(self) -> tuple[str, str] | None:
        """The two metrics that are traded against each other, if this sweeps a tradeoff."""
        is_tradeoff = self.over.removeprefix("scenario.") == "tradeoff"
        return self.comparisons[0].family.traded if is_tradeoff else None

    def draw_tradeoff(self, axes: Any) -> None:
        """Each method's curve through the means of the `traded` metrics."""
        if self.traded is None:
            raise InputError(f"draw_tradeoff needs a sweep over tradeoff; this is over {self.over}")
        series = self.series()
        styles = lines(points[0][1].kind for points in series.values())
        for (label, points), style in zip(series.items(), styles, strict=True):
            means = ([row.metrics[name].mean for _, row in points] for name in self.traded)
            axes.plot(*means, label=literal(label), **style)
        unit = self.comparisons[0].family.unit
        x, y = (f"mean {name}" for name in self.traded)
        axes.set(xlabel=x, ylabel=with_unit(y, unit), xscale="log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")

    def plot(self, stem: Path) -> None:
        """The means, or the curve of a tradeoff, and beside them the paired gaps."""
        with figure(stem, columns=2, height=3.7) as (whole, close):
            (self.draw_tradeoff if self.traded else self.draw)(whole)
            self.draw(close, paired=True)


def scenario_sweep(
    over: str,
    points: Sequence[tuple[Any, Samples]],
    network: object,
    teacher: Teacher | None,
    protocol: EvaluationSettings,
) -> Sweep:
    """The comparison, untimed, on each value's samples. `network` is as in `methods_for`."""
    untimed, comparisons = dataclasses.replace(protocol, repeats=0), []
    own = own_methods(None, protocol.iterations, labelled(network))
    notes: dict[str, None] = {}  # an ordered set
    for number, (value, samples) in enumerate(points, 1):
        notice(f"Sweep, {over}={value}: {number} of {len(points)}")
        if isinstance(samples.scenario, InMemory) and type(samples.example) is Observed:
            notes["The sweep changes an argument alone: no observation is drawn again."] = None
        methods = []
        for method in with_classics(own, samples.example, protocol.iterations):
            reason = obstacle(method, samples, untimed)
            if reason is not None:
                notes[f"{method.label} is left out of the sweep{reason.format(value)}."] = None
                continue
            methods.append(method)
            if method.kind == "trained":
                notes["No model is trained again for a point of the sweep."] = None
        comparisons.append(
            compare(with_tuned_baselines(methods, samples), samples, teacher, untimed)
        )
    return Sweep(over, [value for value, _ in points], comparisons, tuple(notes))


def obstacle(method: Method, samples: Samples, settings: EvaluationSettings) -> str | None:
    """Why one of the user's methods cannot run on other samples than its own."""
    if isinstance(method.run, Solutions):
        return ": its solutions are for other samples"
    if isinstance(method.run, Native) and not method.run.signature.fits(samples.first):
        return " at {}: it was compiled for other sizes"
    if not method.is_own:
        return None
    run: Any = method.run
    problem = samples.problem([0, 0], settings.dtype)
    try:
        run = for_inference(run, settings.dtype, "cpu") if isinstance(run, nn.Module) else run
        solve(run, problem, 2, 0)
    except (RuntimeError, ValueError, IndexError, AssertionError) as error:
        cause = str(error).partition("\n")[0].replace("{", "{{").replace("}", "}}")
        return f" at {{}}: it does not take a problem of that size ({cause})"
    return None


def depth_sweep(
    points: Sequence[tuple[int, Any]],
    samples: Samples,
    teacher: Teacher | None,
    protocol: EvaluationSettings,
) -> Sweep:
    """Every iterative method at each depth. Each point has its methods, as in `methods_for`.

    A network of another depth is cut short or goes on with plain iterations, and its label says so.
    """
    sets = [methods_for(samples.example, depth, given) for depth, given in points]
    one_each = all(isinstance(given, Unrolled) and given.depth == depth for depth, given in points)
    untimed, comparisons = dataclasses.replace(protocol, repeats=0), []
    notes: dict[str, None] = {}  # an ordered set
    for number, ((depth, _), methods) in enumerate(zip(points, sets, strict=True), 1):
        notice(f"Sweep, depth={depth}: {number} of {len(points)}")
        if any(isinstance(method.run, Chain) for method in methods):
            raise InputError("a Chain has no depth sweep; its report has a curve over its layers")
        iterative = []
        for method in (m for m in methods if isinstance(m.solver, Iterative)):
            label = method.label
            if isinstance(method.run, Unrolled) and one_each:
                label = f"{method.kind} network"
                notes["Each depth has a network that was trained for it."] = None
            elif isinstance(method.run, Unrolled) and method.kind == "trained":
                label = label + CUT
                notes[
                    f"{method.label} was trained for {method.run.layers} layers only. Below that "
                    "depth it is cut short, and above it plain iterations follow its layers."
                ] = None
            iterative.append(dataclasses.replace(method, label=label, iterations=depth))
        comparisons.append(compare(iterative, samples, teacher, untimed))
    return Sweep("depth", [depth for depth, _ in points], comparisons, tuple(notes))
