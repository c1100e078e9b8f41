"""The settings and the raw results of a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from unfold.core import Family, Problem, Unrolled, checks
from unfold.core.family import TARGETS
from unfold.core.models import device_of
from unfold.data import Teacher
from unfold.evaluation.methods import Method
from unfold.evaluation.metrics import Metric, check_metrics

Floats = NDArray[np.float64]

_EXACT = 1e-30  # the error that stands for 0, which has no value in dB


def finite_mean(values: Floats) -> Floats:
    """The mean of the finite values along the first axis, and NaN where there is none."""
    return np.asarray(np.ma.filled(np.ma.masked_invalid(values).mean(0), np.nan))


def for_mean_in_decibels(errors: Floats) -> Floats:
    """Values in dB that stand for relative errors `[sample, ...]`.

    An NMSE is the logarithm of a mean. These are its tangent there, so their mean is that NMSE,
    and their spread gives its interval by the delta method.
    """
    errors = np.maximum(errors, _EXACT)
    mean = finite_mean(errors)
    return np.asarray(10 * np.log10(mean) + 10 / np.log(10) * (errors / mean - 1))


@dataclass(frozen=True)
class Curve:
    """A method's results. Those of several training seeds are averaged, sample by sample.

    Attributes:
        method: What was run.
        values: Each sample's objective at the start and after each iteration, `[sample, 1 + K]`.
            It is NaN where it is not finite.
        seconds: The time a sample to return each of these, `[1 + K]`, if it was timed.
        violation: The largest constraint violation of any final solution, before its projection.
        failures: The samples on which a step or the final objective was not finite.
        violations: Each sample's violation.
        by_seed: The final objectives of each training seed, `[seed, sample]`.
        rates: Every user's final rate, `[seed, sample, user]`, in a family that has users.
        metrics: The user's own metrics by name, each `[seed, sample]`.
        starts: How many starts it ran from.
        errors: For a `Chain`, the relative squared error of its estimate, and what it expects that
            to be, `[sample, 1 + K, 2]`.
    """

    method: Method
    values: Floats
    seconds: Floats | None
    violation: float
    failures: int
    violations: Floats | None = None
    by_seed: Floats | None = None
    rates: Floats | None = None
    metrics: dict[str, Floats] = field(default_factory=dict)
    starts: int = 1
    errors: Floats | None = None

    @property
    def finals(self) -> Floats:
        """The final objectives, `[seed, sample]`."""
        return self.values[None, :, -1] if self.by_seed is None else self.by_seed

    @property
    def ranks(self) -> list[tuple[int, float]]:
        """What it is ranked by at each iteration: its finite samples, and then their mean."""
        counts = np.isfinite(self.values).sum(0).tolist()
        return list(zip(counts, np.nan_to_num(finite_mean(self.values)).tolist(), strict=True))


@dataclass(frozen=True)
class EvaluationSettings:
    """How all methods are run.

    Attributes:
        iterations: Those of the classic solvers.
        dtype: The precision.
        batch_size: None picks one that suits the size of a sample.
        repeats: The timed passes.
        random_start: Whether all iterations begin at one random solution. The reference never does.
        device: Where the methods run. The reference runs on the CPU.
        metrics: Further columns: functions from a problem and a solution to `[B]`, by name.
    """

    iterations: int = 100
    dtype: torch.dtype = torch.complex64
    batch_size: int | None = None
    repeats: int = 3
    random_start: bool = False
    device: str | torch.device = "cpu"
    metrics: Mapping[str, Metric] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        checks.count("evaluation.iterations", self.iterations)
        checks.count("evaluation.repeats", self.repeats, least=0)
        checks.flag("evaluation.random_start", self.random_start)
        device_of(self.device)
        check_metrics(self.metrics)
        if self.batch_size is not None:
            checks.count("evaluation.batch_size", self.batch_size)

    def start(self, problem: Problem, chunk: range) -> Tensor | None:
        """The start for a chunk of samples."""
        return problem.random_solution(chunk.start) if self.random_start else None


@dataclass(frozen=True)
class Comparison:
    """All methods' curves, beside each sample's reference: the teacher's objective.

    Without a teacher, the reference of an `Observed` is the classic method that `strongest` names.
    Otherwise it is the best that any of the methods reached on the sample.
    `converged` says on which samples the teacher converged, where that is known.
    """

    family: Family
    teacher: Teacher | None
    reference: Floats
    curves: list[Curve]
    dtype: torch.dtype
    batch_size: int
    device: str = "cpu"
    converged: NDArray[np.bool_] | None = None
    strongest: str | None = None

    def in_unit(self, values: Any) -> Any:
        """Objectives in the family's unit: as they are, or each as an error in dB."""
        return 10 * np.log10(np.maximum(-values, _EXACT)) if self.family.in_decibels else values

    def for_means(self, values: Floats) -> Floats:
        """The same for `values [sample, ...]` that will be averaged."""
        return for_mean_in_decibels(-values) if self.family.in_decibels else values

    def gaps(self, values: Floats) -> Floats:
        """How far `values [sample, iteration]` are behind the reference, for a mean."""
        ahead = self.for_means(self.reference)[:, None] - self.for_means(values)
        return -ahead if self.family.in_decibels else ahead

    def of_estimates(self) -> "Comparison | None":
        """The same comparison by the NMSE of the channel, among the methods that estimate it."""
        curves = [replace(x, values=-x.errors[..., 0]) for x in self.curves if x.errors is not None]
        if not curves:
            return None
        best = max(curves, key=lambda x: (not x.method.is_own, x.ranks[-1]))
        label, reference = best.method.label, best.values[:, -1]
        return replace(self, family=TARGETS, curves=curves, reference=reference, strongest=label)

    @property
    def networks(self) -> int:
        """How many of the curves are unrolled networks."""
        return sum(isinstance(curve.method.run, Unrolled) for curve in self.curves)

    @property
    def reference_label(self) -> str:
        """The reference in words."""
        if self.strongest is not None:
            return f"the strongest classic method, {self.strongest}"
        if self.teacher is None:
            return "the best of the compared methods"
        return self.teacher.label_given(self.converged is None or bool(self.converged.all()))
