"""The downlink as training and evaluation see it."""

from functools import partial

from unfold.beamforming import WMMSE
from unfold.core import Family
from unfold.downlink import baselines
from unfold.downlink.fast import FastDownlink
from unfold.downlink.problem import Downlink
from unfold.ratios import ExtrapolatedQT, NonhomogeneousQT

FAMILY = Family(
    name="downlink",
    problem=Downlink,
    axes={
        "channel": "subcarrier cell user station rx tx",
        "power": "cell group",
        "noise": "cell user",
        "weights": "cell user",
        "error": "cell user station",
    },
    solvers={
        "WMMSE": WMMSE,
        "WMMSE, extrapolated": partial(WMMSE, extrapolate=True),
        "WMMSE, ignoring the error": baselines.NaiveWMMSE,
        "FastDownlink": FastDownlink,
        "NonhomogeneousQT": NonhomogeneousQT,
        "ExtrapolatedQT": ExtrapolatedQT,
    },
    solution_axes="cell user tx stream",
    strongest=partial(WMMSE, extrapolate=True),
    general_networks=("downlink",),
    teacher_iterations=100,
    teacher_tolerance=0.0,
    details=lambda problem, solution: {"rates": problem.rates(solution)},
    baselines={
        "matched filter": baselines.matched_filter,
        "regularized zero forcing": baselines.regularized_zero_forcing,
    },
)
