"""Comparisons along a scenario key or along the depth."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unfold.core import Unrolled
from unfold.data import Samples, Teacher
from unfold.evaluation.measure import Comparison, Method, Protocol, compare, methods_for
from unfold.evaluation.statistics import Row, summarize
from unfold.evaluation.style import figure, line, literal, with_unit


@dataclass(frozen=True)
class Sweep:
    """A comparison for each value of something."""

    over: str
    values: list[Any]
    comparisons: list[Comparison]

    def series(self) -> dict[str, list[tuple[Any, Row]]]:
        """For each method, its row at each value where it applies."""
        found: dict[str, list[tuple[Any, Row]]] = {}
        for value, comparison in zip(self.values, self.comparisons, strict=True):
            for row in summarize(comparison).methods:
                found.setdefault(row.method, []).append((value, row))
        return found

    def rows(self) -> Iterator[Sequence[object]]:
        """The header and rows of sweep.csv."""
        yield "method", self.over, "mean", "low", "high", "gap", "share"
        for label, points in self.series().items():
            for value, row in points:
                share = row.share.mean if row.share else None
                yield label, value, *dataclasses.astuple(row.objective), row.gap.mean, share

    def cells(self) -> list[list[str]]:
        """The header and a row a method, with the mean at each value."""
        table = [[f"method \\ {self.over}", *map(str, self.values)]]
        for label, points in self.series().items():
            texts = {str(value): row.objective.text() for value, row in points}
            table.append([label, *(texts.get(str(value), "") for value in self.values)])
        return table

    def draw(self, axes: Any, paired: bool = False) -> None:
        """Each method's mean, or its paired difference from the reference, with 95% intervals."""
        first, numeric = self.comparisons[0], all(type(v) in (int, float) for v in self.values)
        for index, (label, points) in enumerate(self.series().items()):
            kind = points[0][1].kind
            if paired and kind == "baseline":  # their gaps would flatten the solvers'
                continue
            x = [value if numeric else literal(value) for value, _ in points]
            estimates = [row.gap if paired else row.objective for _, row in points]
            mean = np.array([each.mean for each in estimates])
            half = [(each.high - each.low) / 2 for each in estimates]
            style = line(index - first.networks, kind)
            axes.errorbar(x, mean, half, label=literal(label), elinewidth=0.6, capsize=1.5, **style)
        name = f"gap to {first.reference_label}" if paired else f"mean {first.family.quantity}"
        axes.set(xlabel=_axis_label(self.over), ylabel=with_unit(name, first.family.unit))
        if numeric and len(self.values) <= 8:
            axes.set_xticks(self.values)

    def plot(self, stem: Path) -> None:
        """The means, and beside them the paired gaps."""
        with figure(stem, columns=2, height=3.7) as (whole, close):
            self.draw(whole)
            self.draw(close, paired=True)


def _axis_label(key: str) -> str:
    name = key.removeprefix("scenario.")
    for suffix, unit in (("_dbm", "dBm"), ("_db", "dB"), ("_km", "km")):
        if name.endswith(suffix):
            return with_unit(literal(name.removesuffix(suffix)).replace("_", " "), unit)
    words = {"tx": "transmit antennas", "rx": "receive antennas", "depth": "iterations or layers"}
    return words.get(name, literal(name).replace("_", " "))


def scenario_sweep(
    over: str,
    points: Sequence[tuple[Any, Samples]],
    network: Unrolled | None,
    teacher: Teacher,
    protocol: Protocol,
) -> Sweep:
    """The comparison, untimed, on each value's samples. The network is not trained again."""
    untimed = dataclasses.replace(protocol, repeats=0)
    comparisons = [
        compare(methods_for(samples.first, protocol.iterations, network), samples, teacher, untimed)
        for _, samples in points
    ]
    return Sweep(over, [value for value, _ in points], comparisons)


def depth_sweep(
    points: Sequence[tuple[int, Unrolled | None]],
    samples: Samples,
    teacher: Teacher,
    protocol: Protocol,
) -> Sweep:
    """Every method at each depth. A network is cut short, or goes on with plain iterations."""

    def at_depth(method: Method, depth: int) -> Method:
        label = f"{method.kind} network" if isinstance(method.run, Unrolled) else method.label
        return dataclasses.replace(method, label=label, iterations=depth)

    untimed, comparisons = dataclasses.replace(protocol, repeats=0), []
    for depth, network in points:
        methods = methods_for(samples.first, depth, network)
        iterative = [at_depth(method, depth) for method in methods if method.iterations]
        comparisons.append(compare(iterative, samples, teacher, untimed))
    return Sweep("depth", [depth for depth, _ in points], comparisons)
