"""The picture of a solution's beam pattern."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unfold.core import InputError, checks
from unfold.core.checks import Array
from unfold.evaluation.style import line
from unfold.sensing.targets import beam_pattern, radians

_DEPTH_DB = 35.0  # how far below its peak the pattern is shown


def plot_beam_pattern(
    solution: Array,
    azimuth: ArrayLike = (),
    elevation: ArrayLike | None = None,
    *,
    tx_rows: int = 1,
    sample: int = 0,
    cell: int = 0,
    axes: Any = None,
) -> Any:
    """Draw the power that a station sends in each direction, and return the matplotlib axes.

    A linear array gives a curve for each user's beam and for their sum, and a planar one a map of
    the sum. 0 dB is what a single antenna would send with the same power.

    Args:
        solution: Precoders `[B, cell, user, tx, stream]`, for antennas half a wavelength apart.
        azimuth: Directions to mark, such as those of the targets, in radians.
        elevation: Theirs, for a planar array.
        tx_rows: The rows in which the antennas lie.
        sample: Which sample to draw.
        cell: Which of its stations.
        axes: Where to draw: by default in a new pyplot figure.
    """
    beams = checks.data("solution", solution, "B cell user tx stream").detach().cpu()
    for name, index, size in (("sample", sample, len(beams)), ("cell", cell, beams.shape[1])):
        if checks.count(name, index, least=0) >= size:
            raise InputError(f"{name} must be below {size}; got {index}")
    beams = beams[sample, cell][None, None]
    if not beams.any():
        raise InputError(f"station {cell} of sample {sample} sends nothing")
    across, up = _marks(azimuth, elevation, tx_rows)
    if axes is None:
        import matplotlib.pyplot as plt  # noqa: PLC0415 (it chooses a backend)

        axes = plt.subplots()[1]
    angles = np.linspace(-90, 90, 721 if tx_rows == 1 else 181)
    heights = np.zeros(1) if tx_rows == 1 else angles[:, None]
    each = beam_pattern(beams / beams.norm(), np.radians(angles), np.radians(heights), tx_rows)
    total, *users = 10 * np.log10(np.stack([each[0, 0].sum(0), *each[0, 0]]) + 1e-30)
    low, high = total.max() - _DEPTH_DB, total.max() + 2
    if tx_rows == 1:
        axes.plot(angles, total, color="black", linewidth=2, label="all beams")
        for number, gains in enumerate(users):
            look = line(number) | {"marker": "", "linewidth": 0.8}
            axes.plot(angles, gains, label=f"user {number}", **look)
        for number, angle in enumerate(across):
            axes.axvline(angle, color="0.5", linestyle=":", label=None if number else "target")
        axes.set(ylabel="gain (dB)", ylim=(low, high))
        axes.legend(loc="lower center", ncols=3, fontsize="small")
    else:
        picture = axes.pcolormesh(angles, angles, total, vmin=high - _DEPTH_DB / 2)
        axes.figure.colorbar(picture, ax=axes, label="gain (dB)")
        axes.plot(across, up, "x", color="#C1121F")
        axes.set(ylabel="elevation (degrees)")
    axes.set(xlabel="azimuth (degrees)", xlim=(-90, 90), xticks=range(-90, 91, 30))
    return axes


def _marks(azimuth: ArrayLike, elevation: ArrayLike | None, tx_rows: int) -> Any:
    """The azimuths and elevations to mark, in degrees."""
    across = radians("azimuth", azimuth).ravel()
    up = radians("elevation", 0.0 if elevation is None else elevation).ravel()
    if tx_rows == 1 and up.any():
        raise InputError("a linear array has no pattern in elevation: give its tx_rows")
    if tx_rows > 1 and across.size and elevation is None:
        raise InputError("a mark on a planar array's map needs its elevation too")
    if up.size not in (1, across.size):
        raise InputError(f"{across.size} azimuths need as many elevations; got {up.size}")
    return np.degrees(np.broadcast_arrays(across, up))
