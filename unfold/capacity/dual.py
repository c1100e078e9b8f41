"""What the capacity algorithms share: each moves the dual variables of the antennas' limits.

For unit limits, the inverse dual variable 1/λ_i is antenna i's water *level*.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from unfold.capacity.problem import PerAntennaCapacity
from unfold.core import (
    Algorithm,
    Extrapolation,
    Knob,
    Knobs,
    StepSize,
    checks,
    heavy_ball,
    log_features,
)
from unfold.core.scoring import score_holds
from unfold.linalg import (
    Spectrum,
    add_diagonal,
    diagonal,
    eps,
    inverse_sqrt,
    positive,
    safe_sqrt,
    solve_square,
    squared_norm,
    tiny,
    water_level,
)


class Filling(NamedTuple):
    """The maximizer of the Lagrangian (3) at some levels.

    Attributes:
        levels: `[B, tx]`.
        factor: T with S = T T^H, `[B, tx, min(rx, tx)]`. S is feasible only at convergence.
        bound: The dual function (4) in bit/s/Hz: an upper bound on capacity, `[B]`.
    """

    levels: Tensor
    factor: Tensor
    bound: Tensor

    @property
    def used(self) -> Tensor:
        """The diagonal of S."""
        return squared_norm(self.factor)


def dual_value(problem: PerAntennaCapacity, levels: Tensor, modes: Tensor) -> Tensor:
    """Eq. (4) in bits, from the eigenvalues ρ of H Λ⁻¹ H^H."""
    above = (modes - 1).clamp_min(0)
    nats = (above.log1p() - above / (1 + above)).sum(-1) + (problem.live / levels).sum(-1)
    return nats / math.log(2)


def fill(problem: PerAntennaCapacity, levels: Tensor, *, rescale: bool = False) -> Filling:
    """Water-filling at fixed levels, eq. (7), by one decomposition of size min(rx, tx).

    With `rescale`, all levels are first multiplied by the factor that minimizes the bound. That is
    the water-filling (19) to (21) of the dual channel.
    """
    weighted = problem.gains * levels[:, None]
    spectrum = Spectrum(weighted @ problem.gains.mH)
    scale = torch.ones_like(levels[:, :1])
    if rescale:
        scale = water_level(spectrum.values, (problem.live / levels).sum(-1, keepdim=True))
        scale = torch.where(problem.live.amax(-1, keepdim=True) > 0, scale, 1.0)
    # S = Λ⁻¹ H^H U diag((ρ − 1)₊ / ρ²) U^H H Λ⁻¹, kept as a factor so that it stays semidefinite.
    root = spectrum.apply(lambda rho: safe_sqrt(scale * rho - 1) / (scale * rho).clamp_min(1))
    levels = levels * scale
    factor = weighted.mH @ root * scale[..., None]
    return Filling(levels, factor, dual_value(problem, levels, spectrum.values * scale))


def at_full_power(problem: PerAntennaCapacity, filling: Filling) -> Tensor:
    """A feasible factor: S scaled on both sides to a unit diagonal (Pham et al. omit this).

    An antenna that S leaves silent sends a signal of its own, which cannot lower the rate.
    """
    silent = filling.used <= tiny(filling.used)
    scaled = filling.factor * (inverse_sqrt(filling.used) * ~silent)[..., None]
    return torch.cat([scaled, torch.diag_embed(silent * problem.live).to(scaled.dtype)], -1)


def levels_of(problem: PerAntennaCapacity, covariance: Tensor) -> Tensor:
    """The levels that go with a covariance: λ_i = [H^H (I + H S H^H)⁻¹ H S]_ii at the optimum."""
    gains, unit = problem.gains, problem.to_unit(covariance)
    slope = gains.mH @ solve_square(add_diagonal(gains @ unit @ gains.mH, 1.0), gains)
    return 1 / positive(torch.maximum(diagonal(slope @ unit), diagonal(slope)))


class DualState(NamedTuple):
    """The filling at the current levels, and the logarithms of the last two levels asked for."""

    filling: Filling
    point: Tensor
    previous: Tensor


class DualAlgorithm(Algorithm[PerAntennaCapacity, DualState]):
    """An iteration on the levels. Its knobs act on their logarithms.

    `solve` stops when the certified gap to capacity, in bit/s/Hz, is below its tolerance.

    Args:
        initial: `"water_level"` starts every antenna at the level of sum-power water-filling, in
            units of its limit. `"identity"` is the paper's Λ = I, which depends on the unit.
    """

    solves = PerAntennaCapacity
    knobs: tuple[Knob, ...] = (StepSize(adaptive=True), Extrapolation(adaptive=True))
    feature_count = 5

    def __init__(self, initial: str = "water_level") -> None:
        super().__init__()
        self.initial = checks.one_of("initial", initial, ("water_level", "identity"))

    def fill(self, problem: PerAntennaCapacity, levels: Tensor) -> Filling:
        """The covariance that some levels stand for."""
        return fill(problem, levels)

    @abstractmethod
    def next_levels(self, problem: PerAntennaCapacity, filling: Filling) -> Tensor:
        """The paper's update."""

    def start(self, problem: PerAntennaCapacity, solution: Tensor | None) -> DualState:
        if solution is not None:
            filling = self.fill(problem, levels_of(problem, solution))
        elif self.initial == "identity":
            filling = self.fill(problem, 1 / torch.where(problem.power > 0, problem.power, 1.0))
        else:
            filling = fill(problem, torch.ones_like(problem.power), rescale=True)
        return DualState(filling, filling.levels.log(), filling.levels.log())

    def step(self, problem: PerAntennaCapacity, state: DualState, knobs: Knobs) -> DualState:
        filling, point, previous = state
        target = positive(self.next_levels(problem, filling)).log()
        knobs = knobs.adapted(lambda: _features(problem, state))
        reach = -math.log(tiny(point))
        moved = heavy_ball(point, previous, target, knobs).clamp(math.log(eps(point)), reach)
        filling = self.fill(problem, torch.where(problem.live > 0, moved.exp(), 1.0))
        return DualState(filling, filling.levels.log(), point)

    def solution(self, problem: PerAntennaCapacity, state: DualState) -> Tensor:
        return problem.covariance(at_full_power(problem, state.filling))

    def score(self, problem: PerAntennaCapacity, state: DualState) -> Tensor:
        return problem.rate(at_full_power(problem, state.filling))

    def residual(
        self, problem: PerAntennaCapacity, state: DualState, objective: Tensor, previous: Tensor
    ) -> Tensor:
        is_rate = score_holds(type(self), type(problem))  # a subclass may have another objective
        return state.filling.bound - (objective if is_rate else self.score(problem, state))


def _features(problem: PerAntennaCapacity, state: DualState) -> Tensor:
    levels, used = state.filling.levels, state.filling.used
    strength = squared_norm(problem.gains.mT) * levels
    last_move = (state.point - state.previous).clamp(-20, 20).exp()
    return log_features(used, used / levels, levels, strength, last_move)
