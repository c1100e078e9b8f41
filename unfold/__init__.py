"""Deep unfolding for MIMO transceiver design: exact solvers that unroll into trainable networks."""

from importlib import import_module
from pathlib import Path

from unfold.beamforming import WMMSE, Beamforming, FastWMMSE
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
from unfold.ratios import ConventionalQT, ExtrapolatedQT, NonhomogeneousQT

__version__ = "0.1.0"

__all__ = [
    "WMMSE",
    "Algorithm",
    "Beamforming",
    "ConventionalQT",
    "ExtrapolatedQT",
    "Extrapolation",
    "FastWMMSE",
    "InputError",
    "Knob",
    "Knobs",
    "NonhomogeneousQT",
    "PointAlgorithm",
    "Problem",
    "Result",
    "StepSize",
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
