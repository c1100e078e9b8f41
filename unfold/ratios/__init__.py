"""Sums of ratios, and the quadratic-transform steps that beamforming shares (Shen et al.)."""

from unfold.ratios.conventional import ConventionalQT
from unfold.ratios.nonhomogeneous import ExtrapolatedQT, NonhomogeneousQT

__all__ = ["ConventionalQT", "ExtrapolatedQT", "NonhomogeneousQT"]
