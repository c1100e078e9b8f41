"""What training, evaluation and the file scenario need to know of a family of problems."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torch import Tensor

from unfold.core.algorithm import Algorithm
from unfold.core.checks import InputError
from unfold.core.problem import Problem

FAMILIES: dict[str, "Family"] = {}


@dataclass(frozen=True)
class Family:
    """A problem with its classic methods. Making one registers it.

    Attributes:
        name: Its name in configs.
        problem: The problem's class.
        axes: For each argument that can come from a file, its axes after the batch. The first
            argument is the main array.
        solvers: The classic algorithms of every comparison, by label. The first is the teacher.
        teacher_iterations: The teacher's `max_iterations`.
        teacher_tolerance: Its `tolerance`.
        baselines: One-shot methods, from a problem to a solution, by label.
        bounds: Upper bounds on the objective, from a problem to `[B]`, by label.
        quantity: The objective's name.
        unit: Its unit.
        build: What makes a problem of a file's arrays, if not its class.
        details: What `unfold-solve` writes of a problem's solution beside its objective, by name.
    """

    name: str
    problem: type[Problem]
    axes: Mapping[str, str]
    solvers: Mapping[str, Callable[[], Algorithm[Any, Any]]]
    teacher_iterations: int = 1000
    teacher_tolerance: float = 1e-9
    baselines: Mapping[str, Callable[[Any], Tensor]] = field(default_factory=dict)
    bounds: Mapping[str, Callable[[Any], Tensor]] = field(default_factory=dict)
    quantity: str = "sum rate"
    unit: str = "bit/s/Hz"
    build: Callable[..., Problem] | None = None
    details: Callable[[Any, Tensor], dict[str, Tensor]] = lambda problem, solution: {}

    def __post_init__(self) -> None:
        FAMILIES[self.name] = self

    @staticmethod
    def of(problem: Problem) -> "Family":
        """The family that a problem belongs to."""
        for family in FAMILIES.values():
            if isinstance(problem, family.problem):
                return family
        raise InputError(f"no Family is defined for {type(problem).__name__}")
