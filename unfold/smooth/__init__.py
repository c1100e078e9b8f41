"""Problems that are written as variables and one objective, and two solvers for any of them."""

from unfold.smooth.gradient_ascent import GradientAscent
from unfold.smooth.lbfgs import LBFGS
from unfold.smooth.problem import SmoothProblem
from unfold.smooth.sets import Ball, Box, Free, Phases, Set
from unfold.smooth.structured import Spaced, Unitary

__all__ = [
    "LBFGS",
    "Ball",
    "Box",
    "Free",
    "GradientAscent",
    "Phases",
    "Set",
    "SmoothProblem",
    "Spaced",
    "Unitary",
]
