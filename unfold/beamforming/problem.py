"""Weighted sum-rate maximization in the multi-cell downlink (Shen et al., eq. 25)."""

import math

import torch
from torch import Tensor

from unfold.core import InputError, checks, derived
from unfold.core.checks import Array
from unfold.core.problem import excess
from unfold.linalg import (
    Spectrum,
    eps,
    fix_phase,
    inverse_sqrt,
    lead,
    normalize,
    safe_divide,
    safe_sqrt,
    squared_norm,
)
from unfold.ratios.fractional import Fractional, Signals, Surrogate


class Beamforming(Fractional):
    """Maximize Σ w_k log2 det(I + S_k^H C_k⁻¹ S_k) over the precoders of all stations.

    User k receives its own streams as S_k = H V_k, and everyone else's, with the noise, as the
    covariance C_k. The solution is the precoders `[B, cell, user, tx, stream]`.

    Args:
        channel: `[B, cell, user, station, rx, tx]`, acting as y = H x. Station i serves cell i.
        power: Each station's budget, `[B, cell]`.
        noise: The noise power at each of a user's antennas, `[B, cell, user]`.
        weights: `[B, cell, user]`.
        streams: Streams a user, at most min(rx, tx).
    """

    arguments = ("channel", "power", "noise", "weights")
    settings = ("streams",)
    channel: Tensor
    power: Tensor
    noise: Tensor
    weights: Tensor
    streams: int

    def __init__(
        self,
        channel: Array,
        power: Array = 1.0,
        noise: Array = 1.0,
        weights: Array = 1.0,
        streams: int = 1,
    ) -> None:
        channel = checks.data("channel", channel, "B cell user station rx tx")
        _, cells, users, stations, rx, tx = channel.shape
        if stations != cells:
            raise InputError(
                "channel [B, cell, user, station, rx, tx] must have a station for each cell; "
                f"got shape {list(channel.shape)}"
            )
        if checks.count("streams", streams) > min(rx, tx):
            raise InputError(f"streams={streams} is more than the antennas allow: rx={rx}, tx={tx}")
        self._store(
            channel,
            checks.amounts("power", power, channel, cells),
            checks.amounts("noise", noise, channel, cells, users, zero=False),
            checks.amounts("weights", weights, channel, cells, users),
            int(streams),
        )

    @property
    def solution_shape(self) -> tuple[int, ...]:
        _, cells, users, _, _, tx = self.channel.shape
        return cells, users, tx, self.streams

    @derived
    def gains(self) -> Tensor:
        """The channel at unit noise and unit power, `[B, station, cell · user, rx, tx]`."""
        scale = safe_sqrt(self.power)[:, :, None] * self.noise.flatten(1).rsqrt()[:, None]
        channel = self.channel.flatten(1, 2).transpose(1, 2)
        return (scale[..., None, None].contiguous() * channel).contiguous()

    def own(self, x: Tensor) -> Tensor:
        """Of `[B, station, cell · user, ...]`, each station's own users: `[B, cell, user, ...]`."""
        return torch.unflatten(x, 2, (int(x.shape[1]), -1)).diagonal(dim1=1, dim2=2).movedim(-1, 1)

    def snr(self) -> Tensor:
        direct = self.own(self.gains)
        return squared_norm(direct, 2) / (direct.shape[-2] * direct.shape[-1])

    def to_point(self, solution: Tensor) -> Tensor:
        return safe_divide(solution.mH, lead(safe_sqrt(self.power), solution))

    def to_solution(self, point: Tensor) -> Tensor:
        return (point * lead(safe_sqrt(self.power), point)).mH.resolve_conj().contiguous()

    def _violation(self, solution: Tensor) -> Tensor:
        return excess(squared_norm(solution, 3), self.power)

    def strongest_modes(self) -> tuple[Tensor, Tensor]:
        """Each user's left singular vectors `[B, cell, user, stream, rx]`, and the right ones.

        Both are conjugated rows. A mode that the channel lacks has a zero right vector.
        """
        direct = normalize(self.own(self.gains), 2)
        if direct.shape[-2] == 1:
            return torch.ones_like(direct[..., :1]), direct
        left = fix_phase(Spectrum(direct @ direct.mH).top(self.streams).mH)
        right = left @ direct
        strength = squared_norm(right)[..., None]
        return left, right * (inverse_sqrt(strength) * (strength > 100 * eps(right) ** 2))

    def initial_point(self) -> Tensor:
        """Each user's strongest right singular vectors at equal power."""
        return normalize(self.strongest_modes()[1], 3)

    def _others(self) -> Tensor:
        """Which streams are not a user's own, `[cell · user, cell · user · stream]`."""
        users = int(self.weights.shape[1]) * int(self.weights.shape[2])
        index = torch.arange(users * self.streams, device=self.device)
        return index[:users, None] != index // self.streams

    def signals(self, point: Tensor) -> Signals:
        # All of H V in one product. `gains.mH` would copy the channel to conjugate it.
        heard = (point.flatten(2, 3).conj() @ self.gains.flatten(2, 3).mT).conj()
        heard = heard.flatten(1, 2).unflatten(2, (-1, int(self.channel.shape[4]))).transpose(1, 2)
        wanted = heard.unflatten(2, (-1, self.streams)).diagonal(dim1=1, dim2=2).movedim(-1, 1)
        # The own signal is masked, because subtracting it afterwards cancels in single precision.
        unwanted = (heard * self._others()[..., None]).contiguous()
        return Signals(wanted.contiguous(), unwanted, torch.ones_like(self.noise).flatten(1))

    def rates(self, solution: Array) -> Tensor:
        """Each user's rate in bit/s/Hz, without its weight, `[B, cell, user]`."""
        signals = self.signals(self.to_point(self.as_solution(solution)))
        return signals.filter.rate.reshape_as(self.weights) / math.log(2)

    def value(self, signals: Signals) -> Tensor:
        return (self.weights.flatten(1) * signals.filter.rate).sum(1) / math.log(2)

    def combined(self, receivers: Tensor) -> Tensor:
        """The channel behind receivers `[B, cell · user, stream, rx]`: `[B, station, rows, tx]`."""
        return (receivers[:, None] @ self.gains).flatten(2, 3)

    def surrogate(self, signals: Signals) -> Surrogate:
        """Eq. (27) and (28), with F = √w Y^H H and E = √w R^H in the rows of the own users."""
        receiver, weights = signals.filter, self.weights
        cells, streams = int(weights.shape[1]), self.streams
        # The maximizer does not depend on the weights' unit, so neither do the features.
        weights = safe_divide(weights, weights.amax((1, 2), keepdim=True))
        root = safe_sqrt(weights).flatten(1)[..., None, None]
        receivers, blocks = root * receiver.weights.mH, root * receiver.root.mH
        factor = self.combined(receivers)
        own_rows = self.own(factor.unflatten(2, (-1, streams)))
        others = self._others().repeat_interleave(streams, 0)
        others = others.unflatten(1, (cells, -1)).transpose(0, 1)
        tiled = blocks.flatten(1, 2).repeat(1, 1, int(weights.shape[2]))
        noise = squared_norm(receivers, 2).reshape_as(weights)
        sinr = torch.expm1(receiver.rate / streams).reshape_as(weights)
        return Surrogate(
            factor=factor,
            linear=blocks.unflatten(1, (cells, -1)).mH @ own_rows,
            coefficients=tiled[:, None] * ~others,
            scale=noise.sum(-1),
            ratio=sinr,
            gain=weights * streams * sinr / (1 + sinr),
            noise=noise,
            others=others,
        )
