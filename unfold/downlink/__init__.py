"""The downlink as a base station has it: estimated, wideband, with a budget for each group."""

from unfold.beamforming import matched_filter
from unfold.downlink.ascent import DownlinkAscent
from unfold.downlink.baselines import NaiveWMMSE, regularized_zero_forcing
from unfold.downlink.fast import FastDownlink
from unfold.downlink.mixture import RandomDownlinks
from unfold.downlink.problem import Downlink
from unfold.downlink.scenario import CellFree, RayleighDownlink, TR38901Blocks

__all__ = [
    "CellFree",
    "Downlink",
    "DownlinkAscent",
    "FastDownlink",
    "NaiveWMMSE",
    "RandomDownlinks",
    "RayleighDownlink",
    "TR38901Blocks",
    "matched_filter",
    "regularized_zero_forcing",
]
