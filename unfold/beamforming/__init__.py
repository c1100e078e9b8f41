"""Multi-cell downlink beamforming (Shen et al., Section IV)."""

from unfold.beamforming.baselines import (
    matched_filter,
    regularized_zero_forcing,
    signal_to_leakage,
    zero_forcing,
)
from unfold.beamforming.duality import MaxMinDuality
from unfold.beamforming.fast_links import FastLinkAscent
from unfold.beamforming.fast_wmmse import FastWMMSE
from unfold.beamforming.gram_ascent import GramAscent
from unfold.beamforming.link_ascent import LinkAscent
from unfold.beamforming.mixture import RandomCell, RandomSizes
from unfold.beamforming.problem import Beamforming
from unfold.beamforming.scenario import Rayleigh, SevenCells
from unfold.beamforming.settings import Uneven
from unfold.beamforming.tr38901 import TR38901
from unfold.beamforming.utilities import (
    EnergyEfficiency,
    MaxMin,
    ProportionalFair,
    SumRate,
    Utility,
)
from unfold.beamforming.wmmse import WMMSE

__all__ = [
    "TR38901",
    "WMMSE",
    "Beamforming",
    "EnergyEfficiency",
    "FastLinkAscent",
    "FastWMMSE",
    "GramAscent",
    "LinkAscent",
    "MaxMin",
    "MaxMinDuality",
    "ProportionalFair",
    "RandomCell",
    "RandomSizes",
    "Rayleigh",
    "SevenCells",
    "SumRate",
    "Uneven",
    "Utility",
    "matched_filter",
    "regularized_zero_forcing",
    "signal_to_leakage",
    "zero_forcing",
]
