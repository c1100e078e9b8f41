"""Sums of ratios, and the quadratic-transform steps that beamforming shares (Shen et al.)."""

from unfold.ratios.baselines import signal_to_leakage, strongest_mode
from unfold.ratios.conventional import ConventionalQT
from unfold.ratios.nonhomogeneous import ExtrapolatedQT, NonhomogeneousQT
from unfold.ratios.problem import SumOfRatios
from unfold.ratios.scenario import RandomRatios

__all__ = [
    "ConventionalQT",
    "ExtrapolatedQT",
    "NonhomogeneousQT",
    "RandomRatios",
    "SumOfRatios",
    "signal_to_leakage",
    "strongest_mode",
]
