"""MIMO interference networks under linear power constraints (Chen and You)."""

from unfold.interference.baselines import equal_power, matched_filter, selfish_water_filling
from unfold.interference.duality import reciprocal
from unfold.interference.minimax import IterativeMinimax
from unfold.interference.problem import InterferenceNetwork
from unfold.interference.scenario import RandomNetwork, ThirtyLinks

__all__ = [
    "InterferenceNetwork",
    "IterativeMinimax",
    "RandomNetwork",
    "ThirtyLinks",
    "equal_power",
    "matched_filter",
    "reciprocal",
    "selfish_water_filling",
]
