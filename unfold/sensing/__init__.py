"""Integrated sensing and communication."""

from unfold.sensing.baselines import communication_alone, sensing_alone
from unfold.sensing.problem import ISAC
from unfold.sensing.scenario import PointTargets, RandomTargets
from unfold.sensing.targets import beam_pattern, point_targets
from unfold.sensing.wmmse import SensingWMMSE

__all__ = [
    "ISAC",
    "PointTargets",
    "RandomTargets",
    "SensingWMMSE",
    "beam_pattern",
    "communication_alone",
    "point_targets",
    "sensing_alone",
]
