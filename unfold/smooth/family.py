"""What a `SmoothProblem` gets if it has no family of its own."""

from dataclasses import replace
from typing import Any

from unfold.core import Family, Problem, checks
from unfold.core.family import FAMILIES
from unfold.core.registry import subclasses
from unfold.smooth.gradient_ascent import GradientAscent
from unfold.smooth.lbfgs import LBFGS
from unfold.smooth.problem import SmoothProblem

START = "start"
"""The label of the default start in a report."""


class _Default(Family):
    def for_class(self, cls: type[Problem]) -> Family:
        most = 1000 if cls.has_constraints else self.teacher_iterations
        return replace(
            self, name=cls.__name__, problem=cls, axes={}, teacher_iterations=most, register=False
        )

    def completed(self, family: Family) -> Family:
        """The two solvers are raced after a family's own, and teach if it has none."""
        missing = {name: x for name, x in self.solvers.items() if x not in family.solvers.values()}
        solvers, teaching = {**family.solvers, **missing}, family if family.solvers else self
        limits: Any = {x: getattr(teaching, x) for x in ("teacher_iterations", "teacher_tolerance")}
        if not family.problem.__module__.startswith("unfold."):
            limits["baselines"] = {**family.baselines, START: lambda x: x.default_start()}
        return replace(family, solvers=solvers | dict(family.solvers), **limits, register=False)


FAMILY = _Default(
    name="smooth",
    problem=SmoothProblem,  # type: ignore[type-abstract]
    solvers={"LBFGS": LBFGS, "GradientAscent": GradientAscent},
    teacher_iterations=300,
    teacher_tolerance=1e-7,
    quantity="objective",
    unit="",
)


def family_named(name: object) -> Family:
    """A family by its name, or that of a `SmoothProblem` by its class or the class's name."""
    if isinstance(name, type) and issubclass(name, SmoothProblem):
        return next((f for f in FAMILIES.values() if f.problem is name), FAMILY.for_class(name))
    own = (cls for cls in subclasses(FAMILY.problem) if not cls.__module__.startswith("unfold."))
    known = {cls.__name__: FAMILY.for_class(cls) for cls in own}
    known |= {key: family for key, family in FAMILIES.items() if family is not FAMILY}
    spellings = {key.lower(): key for key in known}
    name = name if str(name) in known else spellings.get(str(name).replace("_", "").lower(), name)
    advice = " For a class of your own, add plugins=[your_module]."
    return known[checks.one_of("scenario.family", name, known, advice)]
