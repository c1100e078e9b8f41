"""The baseline of Pham et al., from their eq. (35)."""

import torch
from torch import Tensor

from unfold.capacity.dual import Filling, dual_value
from unfold.capacity.fixed_point import CapacityFixedPoint
from unfold.capacity.problem import PerAntennaCapacity
from unfold.core import InputError, Problem, checks
from unfold.linalg import Spectrum, add_diagonal, cholesky, positive, safe_sqrt, widened


class ModeDropping(CapacityFixedPoint):
    """Mode dropping, for a channel of full column rank.

    With K = H^H H, S is Λ⁻¹ − K⁻¹ less its negative modes. Its levels follow those of
    `CapacityFixedPoint`, by way of K⁻¹.
    """

    def check(self, problem: Problem) -> None:
        super().check(problem)
        assert isinstance(problem, PerAntennaCapacity)
        _, rx, tx = problem.channel.shape
        advice = "ModeDropping needs a channel of full column rank (CapacityFixedPoint does not)"
        if rx < tx:
            raise InputError(f"{advice}; got rx={rx} below tx={tx}")
        channel = widened(problem.channel.detach())
        gram = (channel.mH @ channel) / problem.noise.detach()[:, None, None]
        checks.require(checks.rank(gram.to(problem.dtype)) == tx, f"{advice}; this one lacks it")

    def fill(self, problem: PerAntennaCapacity, levels: Tensor) -> Filling:
        root = levels.sqrt()
        weighted = widened(problem.gains * root[:, None])
        # B = Λ^-½ K Λ^-½. An antenna without power gets a mode that is dropped.
        factor = cholesky(add_diagonal(weighted.mH @ weighted, (1 - problem.live) / 2))
        identity = torch.eye(int(levels.shape[1]), dtype=factor.dtype, device=factor.device)
        spectrum = Spectrum(torch.cholesky_solve(identity.expand_as(factor), factor))
        kept = spectrum.apply(lambda inverse: safe_sqrt(1 - inverse)).to(problem.dtype)
        modes = (1 / positive(spectrum.values)).to(levels.dtype)
        return Filling(levels, root[..., None] * kept, dual_value(problem, levels, modes))
