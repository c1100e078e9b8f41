"""Pham et al., Algorithm 1."""

from torch import Tensor

from unfold.capacity.dual import DualAlgorithm, Filling
from unfold.capacity.problem import PerAntennaCapacity


class CapacityFixedPoint(DualAlgorithm):
    """The fixed-point iteration (14): each level rises by its antenna's unused power.

    It takes a channel of any shape and rank. See `DualAlgorithm` for the start and the stop.
    """

    def next_levels(self, problem: PerAntennaCapacity, filling: Filling) -> Tensor:
        return 1 + (filling.levels - filling.used).clamp_min(0)
