"""What problems whose solution is a covariance share."""

import torch
from torch import Tensor

from unfold.linalg import Spectrum, diagonal, eps, hermitian, lead, safe_divide, safe_sqrt


def square_root(covariance: Tensor) -> Tensor:
    """A factor T with T T^H equal to the semidefinite part of a covariance, in any unit."""
    size = lead(covariance.detach().abs().amax((-2, -1)), covariance)
    floor = eps(covariance)  # below it an eigenvalue is rounding error, and its root's slope huge
    unit = Spectrum(hermitian(safe_divide(covariance, size)))
    return unit.apply(lambda x: safe_sqrt(x * (x > floor))) * safe_sqrt(size)


def indefiniteness(covariance: Tensor) -> Tensor:
    """How far matrices are from Hermitian and semidefinite, relative to their trace."""
    size = diagonal(covariance).abs().sum(-1).clamp_min(torch.finfo(covariance.dtype).tiny)
    skew = (covariance - covariance.mH).abs().amax((-2, -1))
    return torch.maximum(skew, -Spectrum(hermitian(covariance)).values[..., 0]) / size
