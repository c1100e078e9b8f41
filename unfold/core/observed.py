"""What a method sees, paired with what it is scored on."""

import warnings
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from unfold.core.checks import Array, InputError, a_kind
from unfold.core.content import digest
from unfold.core.problem import Problem
from unfold.core.target import Target


class Observed(Problem):
    """Data for `train` and `evaluate`: methods get the `observation`, and score on the `truth`.

    The two may be of any classes and sizes, if their solutions have one shape. An export takes the
    observation's tensors alone.

    Args:
        observation: A problem made of what a method may know, such as noisy pilots.
        truth: A problem with as many samples, or the `Target` of an estimation task.

    Examples:
        >>> draws = torch.randn(10, 50, 1, 3, 1, 1, 4, dtype=torch.complex64)  # 50 for each sample
        >>> data = unfold.Observed(unfold.Beamforming(draws.mean(1)), unfold.Downlink(draws))
        >>> data.objective(unfold.solve(unfold.WMMSE(), data.observation).solution).shape
        torch.Size([10])
    """

    observation: Problem
    truth: Problem

    def __init__(self, observation: Problem, truth: Problem) -> None:
        _check_problems(observation=observation, truth=truth)
        seen, real = ([len(x), *x.solution_shape] for x in (observation, truth))
        if seen != real:
            raise InputError(
                "observation and truth must have as many samples, and solutions of one shape; "
                f"theirs are {seen} and {real}"
            )
        if observation.solution_dtype.is_complex and not truth.solution_dtype.is_complex:
            if type(truth) is not Target:
                raise InputError("the observation's solution is complex, and the truth's is real")
            truth = Target(truth.values + 0j)
        self._pair(observation, truth.to(observation.device, observation.dtype))

    def _pair(self, observation: Problem, truth: Problem) -> Self:
        vars(self).update(observation=observation, truth=truth)
        vars(self).update(
            {x: getattr(truth, x) for x in ("has_constraints", "constraint_tolerance")}
        )
        vars(self).update(_derived={}, _blocks=[], _scratch=False)
        return self

    def tensors(self) -> tuple[Tensor, ...]:
        return (*self.observation.tensors(), *self.truth.tensors())

    def with_tensors(self, tensors: Sequence[Tensor], *, scratch: bool = False) -> Self:
        count = len(self.observation.tensors())
        return object.__new__(type(self))._pair(
            self.observation.with_tensors(tensors[:count], scratch=scratch),
            self.truth.with_tensors(tensors[count:], scratch=scratch),
        )

    @property
    def solution_shape(self) -> tuple[int, ...]:
        return self.truth.solution_shape

    @property
    def solution_dtype(self) -> torch.dtype:
        return self.truth.solution_dtype

    def as_solution(self, value: Array, name: str = "solution") -> Tensor:
        return self.truth.as_solution(value, name)

    def compute_objective(self, solution: Tensor) -> Tensor:
        return self.truth.compute_objective(solution)

    def compute_violation(self, solution: Tensor) -> Tensor:
        return self.truth.compute_violation(solution)

    def compute_constraints(self, solution: Tensor) -> Tensor:
        return self.truth.compute_constraints(solution)

    def project(self, solution: Tensor) -> Tensor:
        return self.truth.project(solution)

    def __repr__(self) -> str:
        return f"Observed({self.observation!r}, {self.truth!r})"


class Estimated(Observed):
    """An `Observed` of two problems that differ in their channels alone, which is checked.

    Args:
        estimate: A problem of any family. It is the `observation`.
        truth: A problem of the same family, shapes and settings.
    """

    def __init__(self, estimate: Problem, truth: Problem) -> None:
        _check_problems(estimate=estimate, truth=truth)
        if type(truth) is not type(estimate):
            kinds = type(estimate).__name__, type(truth).__name__
            raise InputError(
                f"truth must be a {kinds[0]}, as estimate is; "
                f"got a {kinds[1]}. unfold.Observed pairs any two."
            )
        for name in (*estimate.arguments, *estimate.settings, *truth.settings):
            seen, real = getattr(estimate, name), getattr(truth, name)
            if name in estimate.arguments:
                seen, real = f"shape {list(seen.shape)}", f"shape {list(real.shape)}"
            if seen is not real and digest(seen) != digest(real):
                raise InputError(
                    f"estimate and truth differ in {name}: {seen!s:.99} and {real!s:.99}"
                )
        super().__init__(estimate, truth)
        for name in estimate.arguments[1:]:
            known, true = getattr(estimate, name), getattr(self.truth, name)
            if name in estimate.about_the_estimate:
                if true.any():
                    warnings.warn(f"truth has an {name}; did you swap the two?", stacklevel=2)
            elif not known.is_complex() and not torch.allclose(known, true, atol=0):
                message = f"estimate and truth differ in {name}. Scores use that of the truth."
                warnings.warn(message, stacklevel=2)

    @property
    def estimate(self) -> Problem:
        """The observation."""
        return self.observation

    def __repr__(self) -> str:
        return f"Estimated({self.estimate!r})"


def _check_problems(**named: object) -> None:
    for name, problem in named.items():
        if not isinstance(problem, Problem) or isinstance(problem, Observed):
            raise InputError(
                f"{name} must be a problem, such as unfold.Beamforming(channel); "
                f"got {problem!r:.60}"
            )


def views(problem: Problem) -> tuple[Problem, Problem]:
    """What a method sees of a problem, and what it is scored on."""
    if isinstance(problem, Observed):
        return problem.observation, problem.truth
    return problem, problem


def require_truth(problem: Problem) -> None:
    """Refuse to train or to rank on a problem whose own objective would mislead."""
    if problem.needs_truth:
        raise InputError(f"{a_kind(problem)} alone has nothing to score on. {problem.needs_truth}")


def refuse_a_pair(problem: object) -> None:
    """Keep the truth from whatever is about to solve a problem."""
    if isinstance(problem, Observed):
        seen = "estimate" if isinstance(problem, Estimated) else "observation"
        raise InputError(
            f"a solver takes the .{seen} of {a_kind(problem)}, which is data for train and "
            f"evaluate. Solve its .{seen}, and score the solution with its .objective."
        )
