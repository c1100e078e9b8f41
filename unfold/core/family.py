"""What training, evaluation and the file scenario need to know of a family of problems."""

from collections.abc import Callable, Mapping
from dataclasses import InitVar, dataclass, field, replace
from typing import Any

from torch import Tensor

from unfold.core.algorithm import Algorithm
from unfold.core.catalogue import CATALOGUE, networks_for, usual_networks
from unfold.core.checks import InputError
from unfold.core.observed import views
from unfold.core.problem import Problem
from unfold.core.target import Target
from unfold.core.utilities import is_sum_rate

FAMILIES: dict[str, "Family"] = {}
_UNKNOWN: dict[str, Any] = {"quantity": "objective", "unit": "", "in_decibels": False}
_SCORING = (*_UNKNOWN, "details", "metrics", "traded", "bounds", "yardsticks")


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
            Reports draw the distribution of an entry named `rates`.
        solution_axes: The names of a solution's axes after the batch.
        strongest: The solver that `best_known` races and polishes with, if not the teacher.
        general_networks: The pretrained ones that `best_known` tries. `load_for` takes the first.
        steps_elsewhere: Whether `of` has lent the family to a subclass with another objective.
        also_strong: Further solvers that `best_known` races and polishes with.
        metrics: Further columns of every report, as in `evaluate`.
        yardsticks: The objective `[B]` of another system, such as one without a surface, by label.
        last_tries: What `best_known` ends with: each makes a solution of the problem and the best
            so far.
        traded: Two of the `metrics`, which a sweep over `tradeoff` draws against each other.
        why_no_network: What `load_for` says of a problem for which there is none.
        in_decibels: Whether the objective is minus a relative error, which reports show in dB.
        listed_as: The built-in family whose pretrained networks it has. A copy keeps them.
        tuned: From training and validation samples to further baselines by label, each with the
            options that were chosen for it.
    """

    name: str
    problem: type[Problem]
    axes: Mapping[str, str] = field(default_factory=dict)
    solvers: Mapping[str, Callable[[], Algorithm[Any, Any]]] = field(default_factory=dict)
    teacher_iterations: int = 1000
    teacher_tolerance: float = 1e-9
    baselines: Mapping[str, Callable[[Any], Tensor]] = field(default_factory=dict)
    bounds: Mapping[str, Callable[[Any], Tensor]] = field(default_factory=dict)
    quantity: str = "sum rate"
    unit: str = "bit/s/Hz"
    build: Callable[..., Problem] | None = None
    details: Callable[[Any, Tensor], dict[str, Tensor]] = lambda problem, solution: {}
    solution_axes: str = ""
    strongest: Callable[[], Algorithm[Any, Any]] | None = None
    general_networks: tuple[str, ...] = ()
    register: InitVar[bool] = True
    steps_elsewhere: bool = False
    also_strong: tuple[Callable[[], Algorithm[Any, Any]], ...] = ()
    metrics: Mapping[str, Callable[[Any, Tensor], Tensor]] = field(default_factory=dict)
    yardsticks: Mapping[str, Callable[[Any], Tensor]] = field(default_factory=dict)
    last_tries: tuple[Callable[[Any, Tensor], Tensor], ...] = ()
    traded: tuple[str, str] | None = None
    why_no_network: str = ""
    in_decibels: bool = False
    listed_as: str = ""
    tuned: Callable[[Any, Any], Mapping[str, tuple[Any, Mapping[str, Any]]]] | None = None

    def __post_init__(self, register: bool) -> None:
        if not self.axes and isinstance(axes := getattr(self.problem, "axes", None), Mapping):
            object.__setattr__(self, "axes", axes)
        if register and self.problem.__module__.startswith("unfold."):
            if self.general_networks == usual_networks(self.listed_as):  # none of its own
                object.__setattr__(self, "general_networks", usual_networks(self.name))
            object.__setattr__(self, "listed_as", self.name)
        if register:
            earlier = FAMILIES.get(self.name)
            built_in = earlier is not None and earlier.problem.__module__.startswith("unfold.")
            if earlier and built_in and earlier.problem is not self.problem:
                FAMILIES[f"unfold.{self.name}"] = earlier  # a user's family may have any name
            FAMILIES[self.name] = self

    @staticmethod
    def of(problem: Problem) -> "Family":
        """The family of a problem's class, or of its nearest base class that has one."""
        seen = views(problem)[0]
        found = [f for cls in type(seen).__mro__ for f in FAMILIES.values() if f.problem is cls]
        if not found:
            raise InputError(f"no Family is defined for {type(problem).__name__}")
        family = found[0].for_problem(seen)._with_networks(seen)
        return found[-1].completed(family.for_class(type(seen)))

    def _with_networks(self, problem: Problem) -> "Family":
        """With the catalogue's general networks for a problem, unless a copy has set its own."""
        name, usual = self.listed_as, usual_networks(self.listed_as)
        if not name or (self.general_networks != usual and is_sum_rate(problem)):
            return self
        axes = FAMILIES.get(f"unfold.{name}", FAMILIES[name]).axes
        general = tuple(x for x in networks_for(problem, name, axes) if not CATALOGUE[x].shape)
        why = self.why_no_network or "".join(CATALOGUE[x].otherwise for x in usual)
        return replace(self, general_networks=general, why_no_network=why, register=False)

    def for_problem(self, problem: Problem) -> "Family":
        """This family for a problem's settings, such as its utility."""
        return self

    def completed(self, family: "Family") -> "Family":
        """The family of a subclass, with what this one adds to it: usually nothing."""
        return family

    def for_class(self, cls: type[Problem]) -> "Family":
        """This family for a subclass. Another objective has neither its name nor its bounds."""
        if cls.has_objective_of(self.problem):
            return self
        lent: dict[str, Any] = {**_UNKNOWN, "bounds": {}, "yardsticks": {}}
        return replace(self, **lent, steps_elsewhere=True, register=False)

    @staticmethod
    def of_any(problem: Problem) -> "Family":
        """The same, or a family without classic methods for a problem that has none.

        That of an `Observed` has the methods of its observation, and scores as its truth's does.
        """
        seen, truth = views(problem)
        if truth is not seen:
            scoring = {name: getattr(Family.of_any(truth), name) for name in _SCORING}
            return replace(Family.of_any(seen), **scoring, register=False)
        try:
            return Family.of(problem)
        except InputError:
            return Family(type(problem).__name__, type(problem), **_UNKNOWN, register=False)


TARGETS = Family("target", Target, {"values": "*"}, quantity="NMSE", unit="dB", in_decibels=True)
