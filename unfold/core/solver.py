"""One interface for every method: algorithms, networks, modules, functions and compiled code."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from unfold.core import checks
from unfold.core.algorithm import Algorithm, WrongProblem
from unfold.core.checks import Array, InputError
from unfold.core.family import Family
from unfold.core.observed import refuse_a_pair
from unfold.core.problem import Problem, feasible
from unfold.core.scoring import objective_at, rank_at, score_holds
from unfold.core.starts import as_batch, by_start, chosen, leaders, ranked, side_by_side
from unfold.linalg import map_tensors

Block = tuple[Any, Tensor | None]
"""A checked problem, and the caller's start for it."""


class Solver(ABC):
    """What `solve`, reports and the commands know of a method. `as_solver` makes one.

    Attributes:
        starts: How many starts run side by side.
        layers: The first iterations, which are learned, and during which no sample stops.
    """

    starts: int = 1
    layers: int = 0

    @property
    def depth(self) -> int | None:
        """The iterations that it was built for, or None if the caller chooses them."""
        return None

    def check(self, problem: Problem) -> None:  # noqa: B027 (most methods cannot tell)
        """Refuse a problem that it cannot solve."""

    def prepare_blocks(self, problem: Problem, start: Array | None) -> list[Block]:
        """The checked problem and start, in the blocks that it runs on."""
        refuse_a_pair(problem)
        return [(problem, None)]

    @abstractmethod
    def start(self, problem: Problem, solution: Tensor | None) -> Any:
        """The state before the first iteration."""

    def advance(self, problem: Problem, state: Any, iteration: int) -> Any:
        """The state after iteration k = 1, 2, …."""
        return state

    @abstractmethod
    def solution(self, problem: Problem, state: Any) -> Tensor:
        """The solution of each sample's best start."""

    def scores(self, problem: Problem, state: Any) -> Tensor:
        """The problem's objective at each start that is still running, `[B, start]`."""
        return problem.objective(self.solution(problem, state))[:, None]

    def score(self, problem: Problem, state: Any) -> Tensor:
        """The objective `[B]` of `solution`."""
        return self.leading(problem, state, self.scores(problem, state))

    def leading(self, problem: Problem, state: Any, scores: Tensor) -> Tensor:
        """The same, given the `scores`. The largest may be that of an infeasible start."""
        if problem.has_constraints and scores.shape[1] > 1:
            return problem.objective(self.solution(problem, state))
        return best_of(scores)


def best_of(scores: Tensor) -> Tensor:
    """The largest of each sample's `scores [B, start]`. A start that has failed does not count."""
    return scores[:, 0] if scores.shape[1] == 1 else ranked(scores).amax(1)


class OneShot(Solver):
    """A function from a problem to a solution. Its output is projected, unless it is `raw`."""

    depth = 0

    def __init__(self, function: Callable[[Any], Array], name: str, raw: bool = False) -> None:
        self.function, self.name, self.raw = function, name, raw

    def start(self, problem: Problem, solution: Tensor | None) -> Array:
        return self.function(problem)

    def solution(self, problem: Problem, state: Array) -> Tensor:
        solution = problem.as_solution(state, f"the solution of {self.name}")
        return solution if self.raw else feasible(problem, solution)[0]


class SeveralStarts(NamedTuple):
    """The state of a solver with several starts, or of a network with messages.

    Attributes:
        states: The algorithm's state for each start that is still running, `[B, start, ...]`.
        memory: What each user remembers of its messages, `[B, start, user, width]`.
        count: How many starts those are.
        copies: A problem, and the same with a sample for each start, kept for the next iteration.
    """

    states: Any
    memory: Tensor | None
    count: int  # type: ignore[assignment]
    copies: tuple[Problem, Problem] | None = None


class Iterative(Solver, nn.Module):
    """An algorithm's plain iterations, from one start or from several side by side.

    Attributes:
        prune_after: The iterations after which the worse half of the starts is dropped.
    """

    prune_after: Any = ()

    def __init__(self, algorithm: Algorithm[Any, Any], starts: int = 1) -> None:
        nn.Module.__init__(self)
        if not isinstance(algorithm, Algorithm):
            raise InputError(f"algorithm must be an instance, such as WMMSE(); got {algorithm!r}")
        self.algorithm, self.starts = algorithm, starts

    def check(self, problem: Problem) -> None:
        try:
            self.algorithm.check(problem)
        except WrongProblem as error:
            networks = [f'or load "{name}"' for name in Family.of_any(problem).general_networks]
            raise WrongProblem(", ".join([str(error), *networks])) from None

    def prepare_blocks(self, problem: Problem, start: Array | None) -> list[Block]:
        self.check(problem)
        return self.algorithm.prepare_blocks(problem, start)

    def starts_on(self, problem: Problem) -> int:
        """How many of its `starts` really run on a problem."""
        return self.algorithm.useful_starts(problem, self.starts)

    def start(self, problem: Problem, solution: Tensor | None) -> Any:
        """The algorithm's state, or `SeveralStarts` of them. A given start runs alone."""
        count = self.starts_on(problem)
        if count == 1 or solution is not None:
            return self.algorithm.start(problem, solution)
        if self.layers or type(problem).other_starts is not Problem.other_starts:
            return SeveralStarts(self.algorithm.starts(problem, count), None, count)
        points = [None, *map(problem.seeded_solution, range(1, count))]
        return SeveralStarts(
            side_by_side([self.algorithm.start(problem, x) for x in points]), None, count
        )

    def advance(self, problem: Problem, state: Any, iteration: int) -> Any:
        if not isinstance(state, SeveralStarts):
            return self._iteration(problem, state, None, iteration)[0]
        wide, states, count = self._as_batch(problem, state)
        moved = self._iteration(wide, states, as_batch(state.memory), iteration)
        several = SeveralStarts(*by_start(moved, count), count, (problem, wide))
        if iteration in self.prune_after:
            several = self._best(problem, several, (several.count + 1) // 2)
        return several

    def _iteration(
        self, problem: Problem, state: Any, memory: Tensor | None, iteration: int
    ) -> tuple[Any, Tensor | None]:
        return self.algorithm.advance(problem, state, iteration), memory

    def leader(self, problem: Problem, state: Any) -> Any:
        """The algorithm's state at each sample's best start."""
        return (
            as_batch(self._best(problem, state, 1).states)
            if isinstance(state, SeveralStarts)
            else state
        )

    def solution(self, problem: Problem, state: Any) -> Tensor:
        return self.algorithm.solution(problem, self.leader(problem, state))

    def scores(self, problem: Problem, state: Any) -> Tensor:
        wide, states, count = self._as_batch(problem, state)
        return by_start(objective_at(self.algorithm, wide, states), count)

    def residual(self, problem: Problem, state: Any, scores: Tensor, previous: Tensor) -> Tensor:
        """The largest residual `[B]` over each sample's starts that have not failed."""
        wide, states, count = self._as_batch(problem, state)
        if previous.shape != scores.shape:  # starts were dropped, so compare with the best
            previous = best_of(previous)[:, None].expand_as(scores)
        each = self.algorithm.residual(wide, states, scores.flatten(), previous.flatten())
        if count == 1:
            return each
        return by_start(each, count).masked_fill(self.lost(state, scores), -torch.inf).amax(1)

    def lost(self, state: Any, scores: Tensor) -> Tensor:
        """Which starts have failed, `[B, start]`."""
        stuck = self.algorithm.is_stuck(
            as_batch(state.states) if isinstance(state, SeveralStarts) else state
        )
        lost = ~(scores.abs() < torch.inf)
        return lost if stuck is None else lost | stuck.view_as(scores)

    def _as_batch(self, problem: Problem, state: Any) -> tuple[Problem, Any, int]:
        """The problem and the algorithm's state with a sample for each start, and their count."""
        if not isinstance(state, SeveralStarts):
            return problem, state, 1
        if state.copies is not None and state.copies[0] is problem:
            wide = state.copies[1]
        elif score_holds(type(self.algorithm), type(problem)):
            wide = self.algorithm.for_starts(problem, state.count)
        else:  # an algorithm's starts may share one sample, but the problem's objective cannot
            wide = problem.repeated(state.count)
        return wide, as_batch(state.states), state.count

    def _best(self, problem: Problem, several: SeveralStarts, count: int) -> SeveralStarts:
        if count == several.count:
            return several
        wide, states, running = self._as_batch(problem, map_tensors(Tensor.detach, several))
        places = leaders(by_start(rank_at(self.algorithm, wide, states), running), count)
        return SeveralStarts(*chosen((several.states, several.memory), places), count)


def as_solver(method: Any, starts: int | None = None, name: str = "", raw: bool = False) -> Solver:
    """Any method as a `Solver`, from so many starts if not its own. The rest is for `OneShot`."""
    if isinstance(method, type) or not (isinstance(method, Solver) or callable(method)):
        raise InputError(f"algorithm must be an instance, such as WMMSE(); got {method!r:.60}")
    if isinstance(method, Algorithm):
        method = Iterative(method)
    elif not isinstance(method, Solver):
        method = OneShot(method, name or getattr(method, "__name__", type(method).__name__), raw)
    solver: Solver = method
    if starts is not None and checks.count("starts", starts) != solver.starts:
        if not isinstance(solver, Iterative):
            raise InputError("starts must be 1: only algorithms and unrolled networks take a start")
        solver = copy.copy(solver)
        solver.starts = starts
    return solver
