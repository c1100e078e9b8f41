"""Deep unfolding for MIMO transceiver design: exact solvers that unroll into trainable networks."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unfold import released
from unfold.beamforming import (
    WMMSE,
    Beamforming,
    EnergyEfficiency,
    FastLinkAscent,
    FastWMMSE,
    GramAscent,
    LinkAscent,
    MaxMin,
    MaxMinDuality,
    ProportionalFair,
    SumRate,
    Utility,
)
from unfold.capacity import (
    CapacityAlternating,
    CapacityFixedPoint,
    ModeDropping,
    PerAntennaCapacity,
)
from unfold.core import (
    Algorithm,
    Estimated,
    Extrapolation,
    Family,
    InputError,
    Knob,
    Knobs,
    Observed,
    PointAlgorithm,
    Problem,
    Result,
    StepSize,
    Target,
    Unrolled,
    solve,
)
from unfold.data import read_array
from unfold.deploy import best_known, export, load, load_for, pretrained, save
from unfold.downlink import Downlink, DownlinkAscent, FastDownlink, NaiveWMMSE
from unfold.interference import InterferenceNetwork, IterativeMinimax
from unfold.phases import RIS, AlternatingCG, Hybrid, PhaseAscent
from unfold.quotient import DeterminantQuotient, IterativeEigen
from unfold.ratios import ConventionalQT, ExtrapolatedQT, NonhomogeneousQT, SumOfRatios
from unfold.relay import POTDC, RAGES, RelayPowerIteration, TwoWayRelay
from unfold.sensing import ISAC, SensingWMMSE
from unfold.smooth import (
    LBFGS,
    Ball,
    Box,
    Free,
    GradientAscent,
    Phases,
    Set,
    SmoothProblem,
    Spaced,
    Unitary,
)
from unfold.sounding import Chain, Sounding, SparseBayes
from unfold.version import VERSION

if TYPE_CHECKING:
    from unfold.benchmarking import benchmark
    from unfold.evaluation import Report, Solutions, evaluate, plot_beam_pattern
    from unfold.native import compile, load_export
    from unfold.training import train

__version__ = VERSION

_LAZY = {
    "benchmark": "benchmarking",
    "compile": "native",
    "load_export": "native",
    "train": "training",
    "evaluate": "evaluation",
    "plot_beam_pattern": "evaluation",
    "Report": "evaluation",
    "Solutions": "evaluation",
}
"""Names whose modules load Lightning, matplotlib or Jinja, imported at their first use."""

__all__ = [
    "ISAC",
    "LBFGS",
    "POTDC",
    "RAGES",
    "RIS",
    "WMMSE",
    "Algorithm",
    "AlternatingCG",
    "Ball",
    "Beamforming",
    "Box",
    "CapacityAlternating",
    "CapacityFixedPoint",
    "Chain",
    "ConventionalQT",
    "DeterminantQuotient",
    "Downlink",
    "DownlinkAscent",
    "EnergyEfficiency",
    "Estimated",
    "ExtrapolatedQT",
    "Extrapolation",
    "Family",
    "FastDownlink",
    "FastLinkAscent",
    "FastWMMSE",
    "Free",
    "GradientAscent",
    "GramAscent",
    "Hybrid",
    "InputError",
    "InterferenceNetwork",
    "IterativeEigen",
    "IterativeMinimax",
    "Knob",
    "Knobs",
    "LinkAscent",
    "MaxMin",
    "MaxMinDuality",
    "ModeDropping",
    "NaiveWMMSE",
    "NonhomogeneousQT",
    "Observed",
    "PerAntennaCapacity",
    "PhaseAscent",
    "Phases",
    "PointAlgorithm",
    "Problem",
    "ProportionalFair",
    "RelayPowerIteration",
    "Report",
    "Result",
    "SensingWMMSE",
    "Set",
    "SmoothProblem",
    "Solutions",
    "Sounding",
    "Spaced",
    "SparseBayes",
    "StepSize",
    "SumOfRatios",
    "SumRate",
    "Target",
    "TwoWayRelay",
    "Unitary",
    "Unrolled",
    "Utility",
    "benchmark",
    "best_known",
    "compile",
    "evaluate",
    "export",
    "load",
    "load_export",
    "load_for",
    "plot_beam_pattern",
    "pretrained",
    "read_array",
    "save",
    "solve",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})


# Every folder with a family.py is a family, so a new one needs no edit here.
for _file in sorted(Path(__file__).parent.glob("*/family.py")):
    import_module(f"{__name__}.{_file.parent.name}.family")
released.install(__name__)
