"""Deep unfolding for MIMO transceiver design: exact solvers that unroll into trainable networks."""

from importlib import import_module
from pathlib import Path

from unfold.beamforming import WMMSE, Beamforming, FastWMMSE
from unfold.capacity import (
    CapacityAlternating,
    CapacityFixedPoint,
    ModeDropping,
    PerAntennaCapacity,
)
from unfold.core import (
    Algorithm,
    Extrapolation,
    InputError,
    Knob,
    Knobs,
    PointAlgorithm,
    Problem,
    Result,
    StepSize,
    Unrolled,
    solve,
)
from unfold.data import read_array
from unfold.deploy import export, load, pretrained, save
from unfold.interference import InterferenceNetwork, IterativeMinimax
from unfold.quotient import DeterminantQuotient, IterativeEigen
from unfold.ratios import ConventionalQT, ExtrapolatedQT, NonhomogeneousQT, SumOfRatios
from unfold.relay import POTDC, RAGES, RelayPowerIteration, TwoWayRelay

__version__ = "0.1.0"

__all__ = [
    "POTDC",
    "RAGES",
    "WMMSE",
    "Algorithm",
    "Beamforming",
    "CapacityAlternating",
    "CapacityFixedPoint",
    "ConventionalQT",
    "DeterminantQuotient",
    "ExtrapolatedQT",
    "Extrapolation",
    "FastWMMSE",
    "InputError",
    "InterferenceNetwork",
    "IterativeEigen",
    "IterativeMinimax",
    "Knob",
    "Knobs",
    "ModeDropping",
    "NonhomogeneousQT",
    "PerAntennaCapacity",
    "PointAlgorithm",
    "Problem",
    "RelayPowerIteration",
    "Result",
    "StepSize",
    "SumOfRatios",
    "TwoWayRelay",
    "Unrolled",
    "export",
    "load",
    "pretrained",
    "read_array",
    "save",
    "solve",
]

# Every folder with a family.py is a family, so a new one needs no edit here.
for _file in sorted(Path(__file__).parent.glob("*/family.py")):
    import_module(f"{__name__}.{_file.parent.name}.family")
