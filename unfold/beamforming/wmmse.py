"""WMMSE."""

from typing import ClassVar

from unfold.beamforming.stations import Stations
from unfold.ratios.conventional import ConventionalQT


class WMMSE(ConventionalQT):
    """WMMSE (Shi et al., 2011), which is the conventional quadratic transform of the sum rate.

    It solves `Beamforming` and `Downlink`. With C_k all that user k receives, a step is

        U_k = C_k⁻¹ H_k V_k                                    the receiver, [rx, stream]
        W_k = (I − U_k^H H_k V_k)⁻¹                            the MSE weight, [stream, stream]
        V_k = (Σ_j w_j H_j^H U_j W_j U_j^H H_j + μ I)⁻¹ w_k H_k^H U_k W_k      [tx, stream]

    where H comes from k's station, and μ ≥ 0 is the least that keeps that station in its budget.

    Args:
        extrapolate: Add the extrapolation of Shen et al.'s Algorithm 3. This is the strongest
            classic method here, and it is not monotone.
    """

    solves: ClassVar[type] = Stations
