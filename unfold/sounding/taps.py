"""Soundings in the delay-angle domain, where each tap holds few paths."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfold.linalg import abs2, lead, safe_divide, safe_sqrt
from unfold.smooth.sets import phasor
from unfold.sounding.problem import Estimate, Sounding

_LEAST_NOISE = 1e-4  # of a user's gain: cleaner pilots count as 40 dB, and have a unit too


class Taps(NamedTuple):
    """Each user's soundings after a unitary Fourier transform over the subbands and the panel.

    The *grid* is `[delay, *beam]`. A tap has a *copy* for each receive antenna and polarization.

    Attributes:
        values: In units of the pilots' noise, `[B, user, time, copy, *grid]`.
        unit: The root of that noise's variance, `[B, user]`.
        ramp: The phases that have shifted the grid, `[B, user, 1, 1, *grid]`.
    """

    values: Tensor
    unit: Tensor
    ramp: Tensor

    @classmethod
    def of(cls, sounding: Sounding) -> "Taps":
        """The taps, on a grid that is shifted onto each user's strong paths."""
        gain = sounding.gain  # it includes the noise, which therefore cannot be larger
        unit = safe_sqrt(sounding.pilot_noise.minimum(gain).maximum(_LEAST_NOISE * gain))
        x = sounding.received.permute(0, 3, 1, 4, 2, 5)  # [B, user, time, rx, subband, tx]
        x = torch.unflatten(x, 5, (sounding.polarizations, *sounding.array))
        x = x.transpose(4, 5).flatten(3, 4)
        x, ramp = safe_divide(x, lead(unit, x)), torch.ones_like(lead(unit, x))
        for axis in range(x.ndim - 1, 3, -1):
            if x.shape[axis] > 1:
                shift = _onto_the_paths(x, axis)
                x, ramp = torch.fft.fft(x * shift, dim=axis, norm="ortho"), ramp * shift
        return cls(x.contiguous(), unit, ramp)

    def estimate(self, sounding: Sounding, mean: Tensor, variance: Tensor) -> Estimate:
        """That of the channel, from the taps' `mean [B, user, copy, tap]` and `[B, user, tap]`."""
        grid = [int(size) for size in self.values.shape[4:]]
        x = torch.unflatten(mean, 3, grid)
        for axis in range(3, x.ndim):
            x = torch.fft.ifft(x, dim=axis, norm="ortho")
        x = x * self.ramp[:, :, 0].conj() * lead(self.unit, x)
        x = torch.unflatten(x, 2, (-1, sounding.polarizations))
        mean = x.movedim(4, 1).flatten(4)
        each = variance.mean(2) * self.unit.square()
        return Estimate(mean, each[:, None].expand(-1, grid[0], -1))


def _onto_the_paths(x: Tensor, axis: int) -> Tensor:
    """The phase ramp along an axis after which the power leaks least from bin to bin.

    With the powers P of bins that are shifted by s, Σ P² = a + b cos 2π(s − s₀). So the shifts
    0, 1/3 and 2/3 give the best one. The axes after this one are transformed already.
    """
    size = int(x.shape[axis])
    place = torch.arange(size, device=x.device, dtype=x.real.dtype)
    place = place[(..., *[None] * (x.ndim - 1 - axis))] * (2 * math.pi / size)
    sharpness = []
    for shift in (0, 1 / 3, 2 / 3):
        bins = torch.fft.fft(x * phasor(-shift * place), dim=axis, norm="ortho")
        sharpness.append(abs2(bins).mean([*range(2, axis)]).square().flatten(2).sum(2))
    a, b, c = sharpness
    harmonic = torch.complex(a - (b + c) / 2 + 1e-9, (b - c) * (math.sqrt(3) / 2))
    return phasor(lead(harmonic.angle(), x) * (place / (-2 * math.pi)))
