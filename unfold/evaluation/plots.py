"""The figures of a comparison."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, LogFormatter, MaxNLocator

from unfold.core import Unrolled
from unfold.evaluation.comparison import Comparison, Curve, Floats, finite_mean
from unfold.evaluation.statistics import half_width, with_failures
from unfold.evaluation.style import figure, line, lines, literal, with_unit

_MARKED = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)


def plot_curves(stem: Path, comparison: Comparison, against_time: bool) -> None:
    """The mean objective against iterations or time, and beside it a close-up of its top."""
    family, reference = comparison.family, comparison.reference
    # Near a converged reference the gap says most. Any other reference can be passed.
    converged = comparison.teacher is not None and comparison.teacher.tolerance > 0
    as_gap = converged or (reference < 0).any() or not finite_mean(reference) > 0
    with figure(stem, columns=2, height=3.7) as (whole, close):
        for curve, style in _styled(comparison):
            method, count = curve.method, curve.values.shape[1]
            if against_time and curve.seconds is None:
                continue
            x = np.arange(count, dtype=float)
            if against_time and curve.seconds is not None:
                x = 1e3 * curve.seconds
            if count > 1 and method.kind in ("classic", "given"):
                style["markevery"] = [k for k in _MARKED if k < count]
            elif count == 1 and against_time:
                style["linestyle"] = "none"
            near = comparison.gaps(curve.values) if as_gap else _shares(curve, reference)
            for axes, values in ((whole, comparison.for_means(curve.values)), (close, near)):
                if count == 1 and not against_time:
                    level = {
                        **style,
                        "linewidth": style.get("linewidth", 1.1) * 0.65,
                        "markevery": [1],
                    }
                    axes.plot(
                        [0, 0.5, 1e9], np.repeat(finite_mean(values), 3), scalex=False, **level
                    )
                else:
                    _band(axes, x, values, style, shaded=axes is close and not as_gap)
        whole.set_ylabel(with_unit(f"mean {family.quantity}", family.unit))
        if as_gap:
            _frame_gap(close, comparison)
        else:
            _frame_share(close, comparison)
        for axes in (whole, close):
            _frame_x(axes, comparison, against_time)


def _shares(curve: Curve, reference: Floats) -> Floats:
    """Values whose mean is the share in percent, on the samples where both are finite."""
    gaps = reference[:, None] - curve.values
    paired = finite_mean(np.where(np.isfinite(gaps), reference[:, None], np.nan))
    return 100 - 100 * gaps / np.where(paired > 0, paired, np.nan)


def _styled(comparison: Comparison) -> list[tuple[Curve, dict[str, Any]]]:
    curves = comparison.curves
    styles = lines(curve.method.kind for curve in curves)
    for curve, style in zip(curves, styles, strict=True):
        failed = len(curve.values) - curve.ranks[-1][0]
        style["label"] = with_failures(literal(curve.method.label), failed)
    return list(zip(curves, styles, strict=True))


def distributions(comparison: Comparison) -> dict[str, dict[str, Floats]]:
    """Each method's finite final objectives and, if the family has users, their rates."""
    found: dict[str, dict[str, Floats]] = {"objective": {}}
    for curve in comparison.curves:
        for name, values in (
            ("objective", comparison.in_unit(curve.finals)),
            ("rate", curve.rates),
        ):
            if values is not None and np.isfinite(values).any():
                found.setdefault(name, {})[curve.method.label] = values[np.isfinite(values)]
    return found


def plot_distributions(stem: Path, comparison: Comparison) -> None:
    """The CDF of the objective over the samples, and that of the rate over all users."""
    family, found = comparison.family, distributions(comparison)
    names = {
        "objective": with_unit(family.quantity, family.unit),
        "rate": "rate of a user (bit/s/Hz)",
    }
    with figure(stem, columns=len(found), height=3.7) as panels:
        for axes, (name, values) in zip(panels, found.items(), strict=True):
            for index, (curve, style) in enumerate(_styled(comparison)):
                if curve.method.label in values:
                    spacing = (0.03 * (index % 7), 0.25)
                    axes.ecdf(values[curve.method.label], markevery=spacing, **style)
            axes.set(xlabel=names[name], ylabel="cumulative share")


def _band(axes: Any, x: Floats, values: Floats, style: dict[str, Any], shaded: bool) -> None:
    mean, half = finite_mean(values), half_width(values)
    axes.plot(x, mean, **style)
    if shaded:
        axes.fill_between(x, mean - half, mean + half, color=style["color"], alpha=0.12, lw=0)


def _frame_gap(axes: Any, comparison: Comparison) -> None:
    name = f"gap to {comparison.strongest or comparison.reference_label}"
    axes.set_ylabel(with_unit(name, comparison.family.unit))
    if comparison.family.in_decibels:
        return
    gaps = np.concatenate([finite_mean(comparison.gaps(c.values)) for c in comparison.curves])
    size = float(np.nan_to_num(finite_mean(abs(comparison.reference)))) or 1.0
    top = gaps.max(initial=1e-9 * size, where=gaps > 0)
    least = gaps.min(initial=top, where=gaps > 0)
    axes.set_ylim(max(least / 2, top * 1e-7), top * 2)
    axes.set_yscale("log", nonpositive="clip")


def _frame_share(axes: Any, comparison: Comparison) -> None:
    shares = [finite_mean(_shares(curve, comparison.reference)) for curve in comparison.curves]
    drawn = zip(comparison.curves, shares, strict=True)
    trained = [x[-1] for curve, x in drawn if curve.method.kind == "trained" and np.isfinite(x[-1])]
    near = [x for x, c in zip(shares, comparison.curves, strict=True) if not c.method.is_value]
    top = np.fmax.reduce(np.concatenate([[100], *(near if comparison.strongest else shares)]))
    axes.set_ylim(min(96, max(trained, default=math.inf) - 2), top + 0.4)
    axes.axhline(100, color="black", linewidth=0.5)
    axes.set_ylabel(f"share of {comparison.strongest or comparison.reference_label} (%)")


def _frame_x(axes: Any, comparison: Comparison, against_time: bool) -> None:
    if against_time:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(LogFormatter())
        axes.set_xlabel(f"time a sample, in a batch of {comparison.batch_size} (ms)")
    else:
        last = max(1, *(curve.values.shape[1] - 1 for curve in comparison.curves))
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(0, 1.08 * last)  # room for the last marker
        axes.set_xticks([*(k for k in _MARKED if 1.4 * k <= last), last])
        axes.minorticks_off()
        axes.set_xlabel("iterations or layers")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def plot_knobs(stem: Path, network: Unrolled) -> None:
    """The value in each layer of each knob that training has moved, beside the paper's."""
    learned, plain = network.knob_values(), network.untrained().knob_values()
    learned = {name: x for name, x in learned.items() if x != plain[name]} or learned
    columns, layers = min(len(learned), 4), range(1, network.layers + 1)
    shown = [knob for knob in network.algorithm.knobs if knob.name in learned]
    rows = math.ceil(len(learned) / columns)
    with figure(stem, columns, rows, height=0.6 + 1.9 * rows) as panels:
        for axes, knob in zip(panels, shown, strict=False):
            axes.plot(layers, learned[knob.name], label="learned", **line(0, "trained"))
            axes.plot(layers, plain[knob.name], label="untrained", **line(0, "untrained"))
            if knob.domain == "positive" and max(learned[knob.name]) > 10 * min(learned[knob.name]):
                axes.set_yscale("log")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.set(xlabel="layer", ylabel=f"{literal(knob.name).replace('_', ' ')} (no unit)")
        for axes in panels[len(learned) :]:
            axes.remove()
