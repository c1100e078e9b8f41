"""What a `SmoothProblem` gets if it has no family of its own."""

from unfold.core import Family
from unfold.smooth.gradient_ascent import GradientAscent
from unfold.smooth.lbfgs import LBFGS
from unfold.smooth.problem import SmoothProblem

FAMILY = Family(
    name="smooth",
    problem=SmoothProblem,  # type: ignore[type-abstract]
    solvers={"LBFGS": LBFGS, "GradientAscent": GradientAscent},
    teacher_iterations=300,
    teacher_tolerance=1e-7,
    quantity="objective",
    unit="",
    generic=True,
)
