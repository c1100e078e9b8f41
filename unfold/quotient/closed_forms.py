"""The two cases that Hunger et al. solve in closed form. Elsewhere they are feasible baselines."""

import torch
from torch import Tensor

from unfold.core import InputError
from unfold.linalg import (
    Spectrum,
    eps,
    fix_phase,
    gram_cholesky,
    normalize,
    top_eigenvectors,
    whiten,
)
from unfold.quotient.problem import DeterminantQuotient


def orthonormalize(columns: Tensor) -> Tensor:
    """Gram-Schmidt on `[B, M, N]`, by way of a Cholesky factor."""
    unit = normalize(columns.mT).mT
    if columns.shape[-1] == 1:
        return unit
    return whiten(gram_cholesky(unit, eps(unit) ** 2), unit.mH).mH


def equal_exponents(problem: DeterminantQuotient) -> Tensor:
    """The span of the top eigenvectors of A⁻¹ B, which is optimal for α = 1 (Section 3.1)."""
    a, b, _ = problem.scaled
    return orthonormalize(fix_phase(normalize(top_eigenvectors(b, a, problem.columns).mT)).mT)


def square(problem: DeterminantQuotient) -> Tensor:
    """The identity: every unitary X is optimal when `columns` is M (Section 3.2)."""
    size = problem.a.shape[1]
    if problem.columns != size:
        raise InputError(f"the closed form needs columns = M = {size}; got {problem.columns}")
    return torch.eye(size, dtype=problem.dtype, device=problem.device).repeat(len(problem), 1, 1)


def numerator_only(problem: DeterminantQuotient) -> Tensor:
    """The top eigenvectors of B: the limit of a large α."""
    return fix_phase(Spectrum(problem.scaled[1]).top(problem.columns).mT).mT
