"""What a fair comparison on a `Downlink` includes beside WMMSE."""

import torch
from torch import Tensor

from unfold.beamforming import WMMSE
from unfold.core import Knobs
from unfold.downlink.problem import Downlink
from unfold.linalg import cholesky, normalize, safe_divide, safe_sqrt, widened
from unfold.ratios.fractional import Fractional
from unfold.ratios.surrogate import group_powers, scaled_groups
from unfold.ratios.transform import Memory, TransformState


class NaiveWMMSE(WMMSE):
    """WMMSE that takes the estimate for the truth. It is scored with the error all the same."""

    solves = Downlink
    patience = 3

    def first_guess(self, problem: Fractional, point: Tensor) -> Memory:
        assert isinstance(problem, Downlink)
        return super().first_guess(problem.without_error(), point)

    def step(self, problem: Fractional, state: TransformState, knobs: Knobs) -> TransformState:
        assert isinstance(problem, Downlink)
        return super().step(problem.without_error(), state, knobs)

    def score(self, problem: Fractional, state: TransformState) -> Tensor:
        point = self._point(problem, state)
        return problem.value_at(point, problem.signals(point))


def regularized_zero_forcing(problem: Downlink) -> Tensor:
    """(Σ_k mean H_k^H H_k + (noise / P + error) I)⁻¹ on each user's strongest modes.

    The sum is over a cell's own users, and streams get equal power. Scaling each group to its own
    budget spends all power but spoils the nulls. Scaling all alike keeps them. Each sample takes
    the better of the two.
    """
    rows = widened(safe_divide(problem.direct, problem.amplitudes))
    # Rounding moves a mode out of its channel's span, where the inverse would magnify it. So each
    # is taken again as H^H u, in double precision, from what its user receives of it.
    received = widened(problem.strongest_modes()) @ rows.mH  # [B, cell, user, stream, sub · rx]
    modes = normalize(normalize(received) @ rows)
    total = problem.power.sum(-1, keepdim=True)
    if rows.shape[-2] > problem.channel.shape[1] * problem.streams:
        rows = _on_best_receivers(problem, rows, received)
    rows = (rows * (total / problem.channel.shape[1]).sqrt()[..., None, None]).flatten(2, 3)
    error_power = problem.error_variance.sum(-1).reshape_as(problem.noise)
    loading = ((1 + error_power) * (problem.snr() > 0)).sum(-1, keepdim=True).clamp_min(1)
    factor = cholesky(rows.mH @ rows, problem.streams * loading)
    beams = normalize(torch.cholesky_solve(modes.flatten(2, 3).mH, factor).mH)
    beams = beams.to(problem.dtype).reshape_as(modes) * total.sqrt()[..., None, None]
    point = safe_divide(beams, problem.amplitudes)
    fullest = group_powers(point, problem.groups).amax(-1, keepdim=True)
    alike = scaled_groups(point, safe_divide(torch.ones_like(fullest), safe_sqrt(fullest)))
    first, second = problem.to_solution(alike), problem.to_solution(problem.at_full_power(point))
    better = problem.objective(first) >= problem.objective(second)
    return torch.where(better[:, None, None, None, None], first, second)


def _on_best_receivers(problem: Downlink, rows: Tensor, received: Tensor) -> Tensor:
    """A user with spare antennas needs nulls only where it listens: toward its own modes."""
    channel = torch.unflatten(rows, 3, (int(problem.channel.shape[1]), -1))
    receivers = torch.unflatten(received, 4, (int(problem.channel.shape[1]), -1)).transpose(3, 4)
    return (normalize(receivers) @ channel).flatten(3, 4)
