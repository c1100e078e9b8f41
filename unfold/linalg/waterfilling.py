"""Water-filling over parallel channels."""

import torch
from torch import Tensor

from unfold.linalg.basics import positive


def water_level(gains: Tensor, power: Tensor | float) -> Tensor:
    """The level `[..., 1]` at which Σ max(level − 1/gain, 0) is `power` (a number or `[..., 1]`).

    The gains `[..., n]` rise, as eigenvalues do. Filling the k strongest channels alone never
    gives a lower level than the true one, so the true one is the least of these n levels.
    """
    floors = positive(gains).reciprocal().flip(-1)
    counts = torch.ones_like(floors).cumsum(-1)
    return ((power + floors.cumsum(-1)) / counts).amin(-1, keepdim=True)
