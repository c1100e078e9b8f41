"""Phase shifters around a digital precoder: reconfigurable surfaces and hybrid arrays."""

from unfold.phases.alternating import AlternatingCG
from unfold.phases.ascent import PhaseAscent
from unfold.phases.baselines import (
    alternating_minimization,
    fully_digital,
    matching_pursuit,
    no_surface,
    phased_zero_forcing,
    random_phases,
)
from unfold.phases.discrete import element_search, rounding
from unfold.phases.fixed import with_best_precoder
from unfold.phases.hybrid import Hybrid
from unfold.phases.mixture import RandomArrays, RandomSurfaces
from unfold.phases.physical import Clustered, PlacedSurface
from unfold.phases.ris import RIS
from unfold.phases.scenario import FewPaths, RayleighSurface

__all__ = [
    "RIS",
    "AlternatingCG",
    "Clustered",
    "FewPaths",
    "Hybrid",
    "PhaseAscent",
    "PlacedSurface",
    "RandomArrays",
    "RandomSurfaces",
    "RayleighSurface",
    "alternating_minimization",
    "element_search",
    "fully_digital",
    "matching_pursuit",
    "no_surface",
    "phased_zero_forcing",
    "random_phases",
    "rounding",
    "with_best_precoder",
]
