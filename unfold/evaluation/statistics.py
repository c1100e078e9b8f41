"""Means with their 95% intervals, tails, and paired differences."""

import math
import platform
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from scipy.special import stdtrit

from unfold.core import Unrolled
from unfold.data.digits import digits as digits_for
from unfold.evaluation.comparison import (
    Comparison,
    Curve,
    Floats,
    finite_mean,
    for_mean_in_decibels,
)
from unfold.evaluation.methods import has_twin


@dataclass(frozen=True)
class Estimate:
    """A mean and the ends of its 95% interval."""

    mean: float
    low: float
    high: float

    def text(self, digits: str | None = None, scale: float = 1.0) -> str:
        """The mean ± half of the interval, as far as they exist. The default suits any size."""
        digits = digits_for(scale * self.mean) if digits is None else digits
        parts = (scale * self.mean, scale * (self.high - self.low) / 2)
        return " ± ".join(format(x, digits) for x in parts if math.isfinite(x))

    rounded = text


def half_width(values: Floats) -> Floats:
    """Half of Student's 95% interval of the `finite_mean`."""
    count = np.isfinite(values).sum(0)
    squares = finite_mean((values - finite_mean(values)) ** 2)
    return np.asarray(stdtrit(count - 1, 0.975) * np.sqrt(squares / np.maximum(count - 1, 1)))


def estimate(values: Floats) -> Estimate:
    """The mean of the finite ones of independent samples. Of differences, this is paired."""
    mean, half = float(finite_mean(values)), float(half_width(values))
    return Estimate(mean, mean - half, mean + half)


def share(values: Floats, reference: Floats) -> Estimate | None:
    """The ratio of two paired means, with the delta method's interval, if it has a meaning."""
    both = np.isfinite(values) & np.isfinite(reference)
    if (reference < 0).any() or not reference[both].any():
        return None
    values, reference = values[both], reference[both]
    ratio = values.mean() / reference.mean()
    return estimate(ratio + (values - ratio * reference) / reference.mean())


def with_failures(text: str, count: int) -> str:
    """A mean or a label, with the count of the samples that it leaves out."""
    return f"{text} ({count} failed)".lstrip() if count else text


@dataclass(frozen=True)
class Row:
    """A method after its last iteration. `gap` and the shares are paired with the reference.

    `iterations_to_network` and `seconds_to_network` refer to the first network. `over_seeds` is the
    mean objective with its interval over the training seeds, if there are several. `metrics` has
    the means of the user's own. All leave out the `not_finite` samples, which are among the
    `failures`. For a `Target`, the objective's statistics are those of the NMSE in dB.
    """

    method: str
    kind: str
    iterations: int
    objective: Estimate
    percentile_5: float
    worst: float
    gap: Estimate
    share: Estimate | None
    share_percentile_5: float | None
    share_worst: float | None
    seconds: float | None
    iterations_to_network: int | None
    seconds_to_network: float | None
    violation: float
    failures: int
    seeds: int = 1
    over_seeds: Estimate | None = None
    starts: int = 1
    metrics: dict[str, Estimate] = field(default_factory=dict)
    not_finite: int = 0


@dataclass(frozen=True)
class Standing:
    """How one trained model does against its own twin and against the classic solvers.

    Attributes:
        method: The model's label.
        gain_over_untrained: The paired difference from its twin, if it has one.
        rival: The first classic solver to reach its mean, if any does.
        rival_iterations: When it does so.
        rival_seconds: The same as a time.
        gain_over_original: The paired difference from the model before fine-tuning, if any.
    """

    method: str
    gain_over_untrained: Estimate | None
    rival: str | None
    rival_iterations: int | None
    rival_seconds: float | None
    gain_over_original: Estimate | None = None


@dataclass(frozen=True)
class Summary:
    """The content of results.json. Times are for one sample of a batch.

    `gain_over_untrained` is that of the first network, and `networks` has that of each. `raced`
    has the iterations of each classic solver in the race. `reference_converged` counts the samples
    on which the reference converged, where that is known, and `reference_not_finite` those that
    shares and gaps leave out.
    """

    family: str
    quantity: str
    unit: str
    samples: int
    precision: str
    batch_size: int
    machine: str
    reference: str
    reference_objective: Estimate
    gain_over_untrained: Estimate | None
    methods: list[Row]
    networks: list[Standing] = field(default_factory=list)
    raced: dict[str, int] = field(default_factory=dict)
    reference_converged: int | None = None
    reference_not_finite: int = 0
    in_decibels: bool = False


def machine() -> str:
    """The processor, threads and torch that times were measured with."""
    info, name = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), name)
    return f"{name}, {torch.get_num_threads()} threads, torch {torch.__version__}"


def _arrival(curve: Curve, goal: Curve | None) -> tuple[int | None, float | None]:
    """The iteration and the time at which a classic solver reaches the rank of a network."""
    if goal is None or curve.method.kind != "classic" or max(curve.ranks) < goal.ranks[-1]:
        return None, None
    needed = goal.ranks[-1]
    reached = next(k for k, rank in enumerate(curve.ranks) if rank >= needed)
    return reached, None if curve.seconds is None else float(curve.seconds[reached])


def _row(curve: Curve, comparison: Comparison, goal: Curve | None) -> Row:
    reference, in_unit, for_means = comparison.reference, comparison.in_unit, comparison.for_means
    final, method, seconds = curve.values[:, -1], curve.method, curve.seconds
    whole = share(final, reference)
    shares = curve.finals[:, reference > 0] / reference[reference > 0]
    finals = curve.finals[np.isfinite(curve.finals)]
    by_seed = in_unit(finite_mean(curve.finals.T))
    metrics = {name: estimate(values.mean(0)) for name, values in curve.metrics.items()}
    if curve.errors is not None:
        each = map(estimate, for_mean_in_decibels(curve.errors[:, -1]).T)
        metrics = dict(zip(("NMSE (dB)", "expected NMSE (dB)"), each, strict=True)) | metrics
    iterations, arrival = _arrival(curve, goal)
    return Row(
        method=method.label,
        kind=method.kind,
        iterations=curve.values.shape[1] - 1,
        objective=estimate(for_means(final)),
        percentile_5=float(in_unit(np.percentile(finals, 5))) if finals.size else math.nan,
        worst=float(in_unit(finals.min())) if finals.size else math.nan,
        gap=estimate(comparison.gaps(final[:, None])[:, 0]),
        share=whole,
        share_percentile_5=float(np.nanpercentile(shares, 5)) if whole else None,
        share_worst=float(np.nanmin(shares)) if whole else None,
        seconds=None if seconds is None else float(seconds[-1]),
        iterations_to_network=iterations,
        seconds_to_network=arrival,
        violation=curve.violation,
        failures=curve.failures,
        seeds=len(curve.finals),
        over_seeds=estimate(by_seed) if len(by_seed) > 1 else None,
        starts=curve.starts,
        metrics=metrics,
        not_finite=len(final) - curve.ranks[-1][0],
    )


def _build(curve: Curve) -> object:
    """What a network and its twin have in common."""
    run = curve.method.run
    networks = [x for x in run.modules() if isinstance(x, Unrolled)] if has_twin(run) else []
    return [(type(network.algorithm), network.layers) for network in networks]


def _first_rival(curves: list[Curve], goal: Curve) -> tuple[str | None, int | None, float | None]:
    """The classic solver that reaches a goal soonest: in time, or else in steps of all starts."""
    able = []
    for curve in curves:
        iteration, seconds = _arrival(curve, goal)
        if iteration is not None:
            cost = iteration * curve.starts if seconds is None else seconds
            able.append((cost, (curve.method.label, iteration, seconds)))
    return min(able, key=lambda each: each[0])[1] if able else (None, None, None)


def _standings(comparison: Comparison) -> list[Standing]:
    def gain(curve: Curve, over: Curve) -> Estimate:
        ours, theirs = (comparison.for_means(x.values[:, -1]) for x in (curve, over))
        return estimate(ours - theirs)

    curves = comparison.curves
    twins, found = [curve for curve in curves if curve.method.kind == "untrained"], []
    for index, curve in enumerate(curves):
        if curve.method.kind != "trained":
            continue
        place = next((i for i, twin in enumerate(twins) if _build(twin) == _build(curve)), None)
        learned = None if place is None else gain(curve, twins.pop(place))
        after = next((c for c in curves[index + 1 :] if c.method.kind != "untrained"), curve)
        tuned = gain(curve, after) if after.method.kind == "original" else None
        rival = _first_rival(curves, curve)
        found.append(Standing(curve.method.label, learned, *rival, tuned))
    return found


def summarize(comparison: Comparison) -> Summary:
    """The numbers of a comparison."""
    curves, family = comparison.curves, comparison.family
    goal = next((c for c in curves if c.method.kind == "trained"), None)
    standings, converged = _standings(comparison), comparison.converged
    return Summary(
        family=family.name,
        quantity=family.quantity,
        unit=family.unit,
        samples=len(comparison.reference),
        precision=str(comparison.dtype).removeprefix("torch."),
        batch_size=comparison.batch_size,
        machine=machine() + ("" if comparison.device == "cpu" else f", on {comparison.device}"),
        reference=comparison.reference_label,
        reference_objective=estimate(comparison.for_means(comparison.reference)),
        gain_over_untrained=standings[0].gain_over_untrained if standings else None,
        methods=[_row(curve, comparison, goal) for curve in curves],
        networks=standings,
        raced={c.method.label: c.values.shape[1] - 1 for c in curves if c.method.kind == "classic"},
        reference_converged=None if converged is None else int(converged.sum()),
        reference_not_finite=int((~np.isfinite(comparison.reference)).sum()),
        in_decibels=family.in_decibels,
    )
