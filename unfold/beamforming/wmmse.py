"""WMMSE."""

from unfold.beamforming.problem import Beamforming
from unfold.ratios.conventional import ConventionalQT


class WMMSE(ConventionalQT):
    """The conventional quadratic transform of the sum rate, under its usual name.

    Args:
        extrapolate: Add the extrapolation of Shen et al.'s Algorithm 3. This is the strongest
            classic method here, and it is not monotone.
    """

    solves = Beamforming
