"""Beamforming as training and evaluation see it."""

from functools import partial

from unfold.beamforming import baselines
from unfold.beamforming.fast_wmmse import FastWMMSE
from unfold.beamforming.link_ascent import LinkAscent
from unfold.beamforming.problem import Beamforming
from unfold.beamforming.wmmse import WMMSE
from unfold.core import Family
from unfold.ratios.nonhomogeneous import ExtrapolatedQT, NonhomogeneousQT
from unfold.smooth import LBFGS

FAMILY = Family(
    name="beamforming",
    problem=Beamforming,
    axes={
        "channel": "cell user station rx tx",
        "power": "cell",
        "noise": "cell user",
        "weights": "cell user",
    },
    solvers={
        "WMMSE": WMMSE,
        "WMMSE, extrapolated": partial(WMMSE, extrapolate=True),
        "FastWMMSE": FastWMMSE,
        "FastWMMSE, inverse-free": partial(FastWMMSE, inner_steps=4),
        "LinkAscent": LinkAscent,
        "NonhomogeneousQT": NonhomogeneousQT,
        "ExtrapolatedQT": ExtrapolatedQT,
        "LBFGS": LBFGS,
    },
    solution_axes="cell user tx stream",
    strongest=partial(WMMSE, extrapolate=True),
    general_networks=("universal",),
    teacher_iterations=100,  # the field's usual yardstick; WMMSE still climbs after 300
    teacher_tolerance=0.0,
    details=lambda problem, solution: {"rates": problem.rates(solution)},
    baselines={
        "matched filter": baselines.matched_filter,
        "zero forcing": baselines.zero_forcing,
        "regularized zero forcing": baselines.regularized_zero_forcing,
        "signal-to-leakage": baselines.signal_to_leakage,
    },
)
