"""WMMSE as it is usually written, for comparisons of time."""

import torch
from torch import Tensor

from unfold.beamforming import WMMSE
from unfold.core import Knobs
from unfold.linalg import Spectrum, eps, squared_norm
from unfold.ratios.surrogate import Surrogate, into_ball
from unfold.ratios.transform import Memory


class TextbookWMMSE(WMMSE):
    """Forms the tx × tx matrix, decomposes it, and bisects for μ. The rest is that of `WMMSE`."""

    def update(self, surrogate: Surrogate, memory: Memory, knobs: Knobs) -> tuple[Tensor, Memory]:
        spectrum = Spectrum(surrogate.factor.mH @ surrogate.factor)
        values = spectrum.values.clamp_min(0)
        rotated = surrogate.linear.flatten(2, 3) @ spectrum.vectors
        weights = squared_norm(rotated.mT)
        high = weights.sum(-1, keepdim=True).sqrt()
        low = eps(high) * high
        for _ in range(40):
            middle = (low * high).sqrt()
            over = (weights / (values + middle).square()).sum(-1, keepdim=True) > 1
            low, high = torch.where(over, middle, low), torch.where(over, high, middle)
        best = (rotated / (values + high)[:, :, None]) @ spectrum.vectors.mH
        return into_ball(best.reshape_as(surrogate.point)), memory
