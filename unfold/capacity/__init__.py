"""MIMO capacity under per-antenna power limits (Pham et al.)."""

from unfold.capacity.alternating import CapacityAlternating
from unfold.capacity.baselines import (
    certified_gap,
    dual_bound,
    independent_antennas,
    sum_power_bound,
)
from unfold.capacity.fixed_point import CapacityFixedPoint
from unfold.capacity.mode_dropping import ModeDropping
from unfold.capacity.problem import PerAntennaCapacity
from unfold.capacity.scenario import RayleighLink

__all__ = [
    "CapacityAlternating",
    "CapacityFixedPoint",
    "ModeDropping",
    "PerAntennaCapacity",
    "RayleighLink",
    "certified_gap",
    "dual_bound",
    "independent_antennas",
    "sum_power_bound",
]
