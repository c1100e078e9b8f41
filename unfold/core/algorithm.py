"""The base of all algorithms: one step with named knobs."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from unfold.core import checks
from unfold.core.checks import Array, InputError, a_kind
from unfold.core.correctors import Corrector, LightCorrector
from unfold.core.knobs import Extrapolation, Knob, Knobs, StepSize, Value, extrapolate
from unfold.core.observed import refuse_a_pair
from unfold.core.precision import DEEPEST_NULL_DB, check_precision
from unfold.core.problem import Problem
from unfold.core.registry import Registry, kept_arguments
from unfold.core.run import Run, full_precision
from unfold.core.starts import side_by_side

P = TypeVar("P", bound=Problem)
S = TypeVar("S")

ALGORITHMS: "Registry[Algorithm[Any, Any]]" = Registry("algorithm")


class WrongProblem(InputError):
    """A problem of another class than an algorithm solves."""


class Algorithm(nn.Module, ABC, Generic[P, S]):
    """An iterative solver, written once as `start`, `step` and `solution`.

    The state is a tensor, or a named tuple or dataclass of tensors, with the batch axis first.
    Parameters and modules that an algorithm holds are trained with its knobs. To be built from a
    config, it takes plain values and keeps each under the name of its argument.

    Attributes:
        solves: The class of problems that it takes.
        knobs: What `Unrolled` learns.
        later_knobs: The names of the last of them, if stored networks may lack them.
        feature_count: How many features `step` passes to `Knobs.adapted`, if any.
        edge_count: How many kinds of edge it passes with them, if any.
        light_corrector: Whether its corrector has one hidden layer in place of two.
        patience: How many iterations in a row must meet the tolerance. One small change proves
            little where the objective is not monotone.
        training_starts: How many of a network's starts a training step runs by default, if not
            all. The winner among many may have little left to learn.
        scores_for: The class for whose objective `score` holds, or None for any. A class that
            writes a `score` and is silent on this gets its `solves`.
    """

    solves: ClassVar[type] = Problem
    knobs: tuple[Knob, ...] = (StepSize(), Extrapolation())
    later_knobs: ClassVar[tuple[str, ...]] = ()
    feature_count: ClassVar[int] = 0
    edge_count: ClassVar[int] = 0
    light_corrector: ClassVar[bool] = False
    patience: int = 1
    training_starts: ClassVar[int | None] = None
    scores_for: ClassVar[type | None] = None

    def __init__(self) -> None:
        super().__init__()

    def __init_subclass__(cls, qualified: bool = False) -> None:
        """A `qualified` built-in is saved as `unfold.Name`, as a user's may have its name."""
        super().__init_subclass__()
        ALGORITHMS.add(cls)
        nearest = next(vars(x) for x in cls.__mro__ if {"score", "solution"} & set(vars(x)))
        if "score" not in nearest:  # the inherited one was written for another solution
            cls.score, cls.scores_for = Algorithm.score, None  # type: ignore[method-assign]
        elif "scores_for" not in nearest:
            cls.scores_for = cls.solves
        if qualified:
            ALGORITHMS.classes[f"unfold.{cls.__name__}"] = cls

    @abstractmethod
    def start(self, problem: P, solution: Tensor | None) -> S:
        """The state at a feasible solution, or at the default start."""

    @abstractmethod
    def step(self, problem: P, state: S, knobs: Knobs) -> S:
        """One iteration."""

    @abstractmethod
    def solution(self, problem: P, state: S) -> Tensor:
        """The feasible solution that a state stands for, in the problem's units."""

    def iterate(self, problem: P, state: S) -> Tensor:
        """The latest one, if `solution` is the best so far. Training under constraints takes it."""
        return self.solution(problem, state)

    def starts(self, problem: P, count: int) -> S:
        """The states `[B, count, ...]` at the default start and at the problem's `other_starts`."""
        first = self.start(problem, None)
        return side_by_side(
            [first, *(self.start(problem, x) for x in problem.other_starts(count - 1))]
        )

    def make_corrector(self, width: int, knobs: int) -> Corrector:
        """What sets so many adaptive knobs of one layer from the step's features."""
        kind = LightCorrector if self.light_corrector else Corrector
        return kind(self.feature_count, width, knobs)

    def useful_starts(self, problem: P, count: int) -> int:
        """How many of so many starts to run: one, where all are known to end at one optimum."""
        return count

    def for_starts(self, problem: P, count: int) -> P:
        """The problem for a batch that holds `count` starts of each sample, one after another."""
        return problem.repeated(count)

    def score(self, problem: P, state: S) -> Tensor:
        """The objective `[B]` of `solution`. Override it where the state has a cheaper way.

        An override is trusted for the objective of `solves`, and not for that of a subclass.
        """
        return problem.objective(self.solution(problem, state))

    def residual(self, problem: P, state: S, objective: Tensor, previous: Tensor) -> Tensor:
        """What `solve` holds against its tolerance, `[B]`: the objective's relative change."""
        least = torch.finfo(objective.dtype).tiny  # any higher floor would be a unit
        return (objective - previous).abs() / objective.abs().clamp_min(least)

    def is_stuck(self, state: S) -> Tensor | None:
        """Which samples find no finite step, `[B]`, if `step` itself drops those that fail."""
        return None

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the algorithm cannot solve."""
        refuse_a_pair(problem)
        if not isinstance(problem, Problem):
            raise InputError(
                f"{type(self).__name__} cannot solve {a_kind(problem)}. Make a problem of "
                "it, such as unfold.Beamforming(channel, power, noise)."
            )
        if not isinstance(problem, self.solves):
            whole = (cls for cls in ALGORITHMS.classes.values() if not cls.__abstractmethods__)
            fits = dict.fromkeys(cls.__name__ for cls in whole if isinstance(problem, cls.solves))
            hint = f"; choose among {', '.join(fits)}" if fits else ""
            raise WrongProblem(f"{type(self).__name__} cannot solve {a_kind(problem)}{hint}")

    def single_precision_db(self, problem: P) -> float:
        """The SNR of a link up to which single precision is enough. Above it, unfold warns."""
        return DEEPEST_NULL_DB

    @full_precision()
    def prepare(self, problem: P, start: Array | None) -> tuple[P, Tensor | None]:
        """The checked problem to iterate on, and the caller's start made feasible."""
        self.check(problem)
        problem = problem.for_one_pass()
        if start is None:
            return problem, None
        solution = problem.as_solution(start, "start")
        checks.require(solution.isfinite(), "start holds NaN or infinity")
        return problem, problem.project(solution)

    def prepare_blocks(self, problem: P, start: Array | None) -> list[tuple[P, Tensor | None]]:
        """`prepare`, for each of the problem's blocks."""
        problem, given = self.prepare(problem, start)
        check_precision(type(self).__name__, problem, self.single_precision_db(problem))
        blocks = problem.blocks()
        starts = [None] * len(blocks) if given is None else given.split(len(blocks[0]))
        return list(zip(blocks, starts, strict=True))

    def advance(self, problem: P, state: S, iteration: int) -> S:
        """Iteration k = 1, 2, … with the paper's knob values."""
        return self.step(problem, state, Knobs(self.plain_values(iteration)))

    def plain_values(self, iteration: int) -> dict[str, Value]:
        """The paper's knob values at an iteration, with its number."""
        return {"iteration": iteration} | {knob.name: knob.plain(iteration) for knob in self.knobs}

    def step_kind(self, iteration: int) -> Hashable:
        """Equal for iterations that run the same operations. Only native code asks.

        Define it if `step` reads `knobs.iteration`, also in a subclass that inherits one.
        """
        return None

    def states(self, problem: P, iterations: int, start: Array | None = None) -> Iterator[S]:
        """The state at the start and after each plain iteration, for a look inside."""
        run = Run(self, *self.prepare(problem, start))
        return (run.state for _ in run.steps(iterations))

    def options(self) -> dict[str, Any]:
        """The constructor's arguments, as far as it keeps them under their names."""
        return kept_arguments(self)

    def spec(self) -> dict[str, Any]:
        """Plain values from which `ALGORITHMS.build` makes this algorithm again."""
        name = type(self).__name__
        qualified = ALGORITHMS.classes.get(f"unfold.{name}") is type(self)
        return {"name": f"unfold.{name}" if qualified else name, **self.options()}

    def extra_repr(self) -> str:
        """The options, for `repr`."""
        return ", ".join(f"{name}={value!r}" for name, value in self.options().items())


class Trail(NamedTuple):
    """An iterate and the one before it."""

    point: Tensor
    previous: Tensor


class PointAlgorithm(Algorithm[P, Trail]):
    """An algorithm whose iterate is the solution itself: write `initial` and `update`.

    Extrapolation before the update, and projection after it, are done here.
    """

    @abstractmethod
    def initial(self, problem: P) -> Tensor:
        """The default start."""

    @abstractmethod
    def update(self, problem: P, point: Tensor, knobs: Knobs) -> Tensor:
        """The next iterate from the extrapolated one. Neither need be feasible."""

    def start(self, problem: P, solution: Tensor | None) -> Trail:
        point = problem.project(self.initial(problem)) if solution is None else solution
        return Trail(point, point)

    def step(self, problem: P, state: Trail, knobs: Knobs) -> Trail:
        ahead = extrapolate(state.point, state.previous, knobs.get("extrapolation", 0.0))
        return Trail(problem.project(self.update(problem, ahead, knobs)), state.point)

    def solution(self, problem: P, state: Trail) -> Tensor:
        return state.point
