"""A one-shot covariance and upper bounds on capacity."""

import math

import torch
from torch import Tensor

from unfold.capacity.dual import fill, levels_of
from unfold.capacity.problem import PerAntennaCapacity
from unfold.core.checks import Array
from unfold.linalg import Spectrum, water_level


def independent_antennas(problem: PerAntennaCapacity) -> Tensor:
    """S = diag(P)."""
    return torch.diag_embed(problem.power).to(problem.dtype)


def sum_power_bound(problem: PerAntennaCapacity) -> Tensor:
    """The capacity `[B]` if the antennas could share their power."""
    channel = problem.channel * (problem.power.sum(1) / problem.noise).sqrt()[:, None, None]
    wide = channel.shape[1] <= channel.shape[2]
    gains = Spectrum(channel @ channel.mH if wide else channel.mH @ channel).values
    return (water_level(gains, 1.0) * gains).clamp_min(1).log().sum(1) / math.log(2)


def dual_bound(problem: PerAntennaCapacity, covariance: Array | None = None) -> Tensor:
    """The dual function `[B]` at the multipliers that a covariance suggests.

    It bounds capacity from above for any covariance, by default that of independent antennas, and
    meets it at the optimal one.
    """
    given = independent_antennas(problem) if covariance is None else covariance
    return fill(problem, levels_of(problem, problem.as_solution(given)), rescale=True).bound


def certified_gap(problem: PerAntennaCapacity, covariance: Array) -> Tensor:
    """An upper bound `[B]`, in bit/s/Hz, on how far a covariance is below capacity.

    It is computed in double precision, whatever the problem's.
    """
    exact = problem.to(torch.complex128)
    return dual_bound(exact, covariance) - exact.objective(covariance)
