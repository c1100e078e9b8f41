"""An estimator of the channel, followed by a precoder."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from unfold.core import Algorithm, InputError, Problem, Unrolled, checks
from unfold.core.checks import Array, a_kind
from unfold.core.observed import refuse_a_pair
from unfold.core.problem import checked_part
from unfold.core.run import Run, full_precision
from unfold.core.solver import Block, Iterative, Solver, as_solver
from unfold.linalg import exporting, map_tensors
from unfold.sounding.problem import Estimate, Sounding
from unfold.sounding.sparse_bayes import SparseBayes

_FIT_WEIGHT = 0.2  # how many percent of the rate one percent of the squared error is worth


class Chain(Solver, nn.Module):
    """A model for a `Sounding`: an estimate of the channel, and a robust precoder on each subband.

    `train` fits both parts through the rate, and the estimator to a small, well-judged error too.

    Args:
        estimator: `SparseBayes`, plain or unrolled. Or any module or function from a `Sounding` to
            the two results of `estimate`.
        precoder: An algorithm, a network, a module or a function for a `Downlink`.
        iterations: Those of a plain estimator.
        precoder_iterations: Those of a plain precoder.

    Examples:
        >>> sounding = unfold.sounding.MovingUsers(users=2).problem([0]).observation
        >>> chain = unfold.Chain(unfold.SparseBayes(), unfold.WMMSE())
        >>> chain.estimate(sounding).variance.shape, chain(sounding).shape
        (torch.Size([1, 12, 2]), torch.Size([1, 12, 2, 32, 1]))
    """

    def __init__(
        self, estimator: Any, precoder: Any, *, iterations: int = 4, precoder_iterations: int = 30
    ) -> None:
        nn.Module.__init__(self)
        if isinstance(precoder, str):
            raise InputError(f'precoder must be a method, such as unfold.load("{precoder}")')
        as_solver(estimator), as_solver(precoder)
        self.estimator, self.precoder = estimator, precoder
        self.iterations = checks.count("iterations", iterations, least=0)
        self.precoder_iterations = checks.count("precoder_iterations", precoder_iterations, least=0)
        if self._steps is not None and not hasattr(self._steps.algorithm, "estimate"):
            raise InputError(
                "estimator must be SparseBayes, or another algorithm with an estimate(); got "
                f"{a_kind(self._steps.algorithm)}. The estimator comes before the precoder."
            )

    @property
    def _steps(self) -> Iterative | None:
        """The estimator's iterations, if it has any."""
        solver = as_solver(self.estimator)
        return solver if isinstance(solver, Iterative) else None

    @property
    def depth(self) -> int:
        """The estimator's iterations or layers."""
        depth = as_solver(self.estimator).depth
        return self.iterations if depth is None else depth

    def check(self, problem: Problem) -> None:
        refuse_a_pair(problem)
        if not isinstance(problem, Sounding):
            raise InputError(f"a Chain takes a Sounding; got {a_kind(problem)}")
        if getattr(self.estimator, "guard", False):
            raise InputError("the estimator's guard must be false: it would need the true channel")

    def prepare_blocks(self, problem: Problem, start: Array | None) -> list[Block]:
        self.check(problem)
        blocks = [problem] if exporting() else problem.for_one_pass().blocks()
        return [(block, None) for block in blocks]

    def start(self, problem: Any, solution: Tensor | None) -> Any:
        if self._steps is not None:
            return self._steps.start(problem, None)
        result = self.estimator(problem)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(f"the estimator must return (mean, variance); got {a_kind(result)}")
        shape, dtype = problem.received.shape[2:], problem.dtype
        mean = checked_part(
            problem, "the estimator's mean [B, subband, user, rx, tx]", result[0], shape, dtype
        )
        variance = checked_part(
            problem,
            "the estimator's variance [B, subband, user]",
            result[1],
            shape[:2],
            dtype.to_real(),
        )
        checks.require(~(variance < 0), "the estimator's variance must not be negative")
        return Estimate(mean, variance)

    def advance(self, problem: Problem, state: Any, iteration: int) -> Any:
        return state if self._steps is None else self._steps.advance(problem, state, iteration)

    @full_precision()
    def estimate_at(self, problem: Sounding, state: Any) -> Estimate:
        """The estimate that a state stands for."""
        algorithm: Any = self._steps and self._steps.algorithm
        return Estimate(*(algorithm.estimate(problem, state) if algorithm else state))

    def solution(self, problem: Any, state: Any) -> Tensor:
        return self.precode(problem, self.estimate_at(problem, state))

    def estimate(self, sounding: Sounding) -> Estimate:
        """The mean `[B, subband, user, rx, tx]`, and the error's variance `[B, subband, user]`."""
        blocks = [block for block, _ in self.prepare_blocks(sounding, None)]
        by_user = not exporting() and type(getattr(self._steps, "algorithm", None)) is SparseBayes
        parts = [block.by_users() if by_user else [block] for block in blocks]
        return _joined([_joined([self._estimate(x) for x in each], 2) for each in parts], 0)

    def _estimate(self, sounding: Sounding) -> Estimate:
        run = Run(self, sounding)
        list(run.steps(self.depth))
        return self.estimate_at(sounding, run.state)

    def precode(self, sounding: Sounding, estimate: Estimate) -> Tensor:
        """The precoders for an estimate."""
        downlink, solver = sounding.downlink(estimate), as_solver(self.precoder, raw=True)
        if isinstance(self.precoder, Algorithm):
            solver.check(downlink)
            solution = Run(solver, downlink).solution(self.precoder_iterations)
        else:
            solution = downlink.as_solution(self.precoder(downlink), "the precoder's solution")
        return sounding.by_subband(solution[:, 0])

    def forward(self, sounding: Sounding) -> Tensor:
        """The precoders `[B, subband, user, tx, stream]`."""
        return self.precode(sounding, self.estimate(sounding))

    def untrained(self) -> "Chain":
        """The twin, in which each unrolled part has the paper's knob values."""
        twin = copy.deepcopy(self)
        for name, part in self.named_children():
            setattr(twin, name, part.untrained() if isinstance(part, Unrolled) else part)
        return twin


def _joined(parts: list[Estimate], axis: int) -> Estimate:
    return map_tensors(lambda *each: torch.cat(each, axis), *parts)


def merit(truth: Sounding, estimate: Estimate, rate: Tensor) -> Tensor:
    """What training maximizes, `[B]`: the rate, less for a large or a misjudged error.

    A truth that is itself a noisy sounding gives no rate, so only the estimator learns from it.
    """
    missed, expected = ((x + 1e-6).log() for x in truth.errors(estimate))
    misfit = (missed + (missed - expected).square()).mean(1)
    return rate.where(truth.pilot_noise.amax(1) == 0, 1) * (-_FIT_WEIGHT * misfit).exp()
