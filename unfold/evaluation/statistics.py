"""Means with their 95% intervals, tails, and paired differences."""

import platform
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.special import stdtrit

from unfold.evaluation.measure import Comparison, Curve, Floats


@dataclass(frozen=True)
class Estimate:
    """A mean and the ends of its 95% interval."""

    mean: float
    low: float
    high: float

    def text(self, digits: str = ".3f", scale: float = 1.0) -> str:
        """The mean ± half of the interval."""
        return f"{scale * self.mean:{digits}} ± {scale * (self.high - self.low) / 2:{digits}}"


def half_width(values: Floats) -> Floats:
    """Half of Student's 95% interval of the mean along the first axis."""
    count = len(values)
    return np.asarray(stdtrit(count - 1, 0.975) * values.std(0, ddof=1) / np.sqrt(count))


def estimate(values: Floats) -> Estimate:
    """The mean of independent samples. Of differences, this is the paired interval."""
    mean, half = float(values.mean()), float(half_width(values))
    return Estimate(mean, mean - half, mean + half)


def share(values: Floats, reference: Floats) -> Estimate | None:
    """The ratio of two paired means, with the delta method's interval, if it has a meaning."""
    if reference.min() < 0 or reference.mean() == 0:
        return None
    ratio = values.mean() / reference.mean()
    return estimate(ratio + (values - ratio * reference) / reference.mean())


@dataclass(frozen=True)
class Row:
    """A method after its last iteration. `gap` and the shares are paired with the reference."""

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


@dataclass(frozen=True)
class Summary:
    """The content of results.json. Times are for one sample of a batch."""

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


def machine() -> str:
    """The processor, threads and torch that times were measured with."""
    info, name = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), name)
    return f"{name}, {torch.get_num_threads()} threads, torch {torch.__version__}"


def _row(curve: Curve, reference: Floats, goal: float | None) -> Row:
    final, method, seconds = curve.values[:, -1], curve.method, curve.seconds
    whole = share(final, reference)
    shares = final[reference > 0] / reference[reference > 0]
    reached = None
    if goal is not None and method.kind == "classic" and curve.values.mean(0).max() >= goal:
        reached = int(np.argmax(curve.values.mean(0) >= goal))
    return Row(
        method=method.label,
        kind=method.kind,
        iterations=method.iterations,
        objective=estimate(final),
        percentile_5=float(np.percentile(final, 5)),
        worst=float(final.min()),
        gap=estimate(reference - final),
        share=whole,
        share_percentile_5=float(np.percentile(shares, 5)) if whole else None,
        share_worst=float(shares.min()) if whole else None,
        seconds=None if seconds is None else float(seconds[-1]),
        iterations_to_network=reached,
        seconds_to_network=None if seconds is None or reached is None else float(seconds[reached]),
        violation=curve.violation,
        failures=curve.failures,
    )


def summarize(comparison: Comparison) -> Summary:
    """The numbers of a comparison."""
    final = {curve.method.kind: curve.values[:, -1] for curve in comparison.curves}
    trained, family = final.get("trained"), comparison.family
    goal = None if trained is None else float(trained.mean())
    return Summary(
        family=family.name,
        quantity=family.quantity,
        unit=family.unit,
        samples=len(comparison.reference),
        precision=str(comparison.dtype).removeprefix("torch."),
        batch_size=comparison.batch_size,
        machine=machine(),
        reference=comparison.reference_label,
        reference_objective=estimate(comparison.reference),
        gain_over_untrained=None if trained is None else estimate(trained - final["untrained"]),
        methods=[_row(curve, comparison.reference, goal) for curve in comparison.curves],
    )
