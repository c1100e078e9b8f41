"""What the table of a comparison says, in sentences."""

import math
from collections.abc import Iterator

from unfold.evaluation.metrics import FEASIBLE
from unfold.evaluation.statistics import Estimate, Row, Standing, Summary
from unfold.smooth.family import START

ROUNDING = 1e-4
"""A smaller violation is not worth a word."""


def milliseconds(seconds: float | None) -> str:
    """A time in ms, to three digits."""
    return "" if seconds is None else f"{float(f'{1e3 * seconds:.3g}'):g}"


def findings(summary: Summary) -> Iterator[str]:
    """The reference, each model's standing, what went wrong, and how it was measured."""
    unit = f" {summary.unit}".rstrip()
    quantity = summary.quantity[:1].upper() + summary.quantity[1:]
    yield (
        f"{quantity}{unit and ' in' + unit} on {summary.samples} test "
        f"samples, with 95% intervals. The reference is {summary.reference}: "
        f"{summary.reference_objective.text() or 'no value'}{unit}."
        f"{convergence(summary.reference_converged, summary.samples)}"
    )
    if lost := summary.reference_not_finite:
        yield f"Warning: the reference failed on {lost} samples, which shares and gaps leave out."
    paired = [row for row in summary.methods if math.isfinite(row.gap.mean)]
    if summary.in_decibels:
        yield "A gap is the method's mean in dB above the reference's. Lower is better."
    elif summary.reference_objective.mean and paired and not any(row.share for row in paired):
        yield "Shares have no meaning where a reference is negative, so compare the gaps."
    rows = {row.method: row for row in summary.methods}
    for standing in summary.networks:
        if text := " ".join(_about(standing, rows[standing.method], unit, summary.raced)):
            yield f"{standing.method}: {text}"
        if START in rows and _ends_below(rows[standing.method], rows[START]):
            yield f"Warning: {standing.method} ends below its start."
    for row in summary.methods:
        if row.failures:
            ending = f" Its means leave out {row.not_finite} of them." if row.not_finite else ""
            yield f"Warning: {row.method} failed on {row.failures} samples.{ending}"
        if FEASIBLE in row.metrics:
            if (share := row.metrics[FEASIBLE].mean) < 100:
                yield (
                    f"{row.method} is feasible on {share:.1f}% of the samples. The others count as "
                    "failed, and its means leave them out."
                )
        elif row.violation > ROUNDING:
            yield (
                f"{row.method} exceeds a constraint by up to {row.violation:,.2%} of its limit. "
                "It was projected onto the constraints before it was scored."
            )
    timing = ""
    if any(row.seconds is not None for row in summary.methods):
        timing = f" We time a batch of {summary.batch_size} and divide by that ({summary.machine})."
    yield f"The methods were given the problem in {summary.precision}.{timing}"


def _ends_below(row: Row, start: Row) -> bool:
    return row.not_finite == start.not_finite and row.objective.mean < start.objective.mean


def convergence(converged: int | None, samples: int) -> str:
    """A sentence, after a space, on whether the reference converged."""
    if converged is None:
        return " It is not known to be the optimum."
    if converged == samples:
        return " It converged on all samples."
    return (
        f" It did not converge on {samples - converged} of {samples} samples, so more iterations "
        "may pass it."
    )


def _paired(difference: str, gain: Estimate, unit: str) -> str:
    if math.isnan(gain.low):
        return f"{difference} is not known: too few samples are finite in both."
    return (
        f"{difference}, paired: {gain.mean:+.4g}{unit} "
        f"(95% interval {gain.low:+.4g} to {gain.high:+.4g})."
    )


def _about(standing: Standing, row: Row, unit: str, raced: dict[str, int]) -> Iterator[str]:
    if math.isnan(row.objective.mean):
        return
    if row.starts > 1:
        yield f"It returns the best of {row.starts} starts."
    if standing.gain_over_untrained:
        yield _paired("Trained minus untrained", standing.gain_over_untrained, unit)
    if standing.gain_over_original:
        yield _paired("After fine-tuning minus before", standing.gain_over_original, unit)
    if row.over_seeds:
        yield f"Over its {row.seeds} training seeds, the mean is {row.over_seeds.text()}{unit}."
    if row.share_percentile_5 is not None and row.share_worst is not None:
        yield (
            f"Sample by sample, it has {row.share_percentile_5:.2%} of the reference at the 5th "
            f"percentile and {row.share_worst:.2%} at worst."
        )
    if standing.rival is not None:
        theirs, ours = milliseconds(standing.rival_seconds), milliseconds(row.seconds)
        times = f", after {theirs} ms a sample against its {ours} ms" if theirs and ours else ""
        when = (
            f"iteration {standing.rival_iterations}" if standing.rival_iterations else "its start"
        )
        goal = "fail less often or reach its mean" if row.not_finite else "reach its mean"
        yield f"The first classic solver to {goal} is {standing.rival}, at {when}{times}."
    elif raced:
        yield f"No classic solver reaches its mean within {min(raced.values())} iterations."
