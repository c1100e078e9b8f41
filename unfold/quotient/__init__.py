"""Quotients of Hermitian form determinants (Hunger et al.)."""

from unfold.quotient.closed_forms import equal_exponents, numerator_only, square
from unfold.quotient.iterative_eigen import IterativeEigen
from unfold.quotient.problem import DeterminantQuotient
from unfold.quotient.scenario import RandomQuotient

__all__ = [
    "DeterminantQuotient",
    "IterativeEigen",
    "RandomQuotient",
    "equal_exponents",
    "numerator_only",
    "square",
]
