"""The downlink as training and evaluation see it."""

from dataclasses import replace
from functools import partial

from unfold.beamforming import WMMSE, matched_filter
from unfold.beamforming.family import FAMILY as NARROWBAND
from unfold.downlink import baselines
from unfold.downlink.ascent import DownlinkAscent
from unfold.downlink.fast import FastDownlink
from unfold.downlink.problem import Downlink
from unfold.ratios import ExtrapolatedQT, NonhomogeneousQT
from unfold.smooth import LBFGS

FAMILY = replace(
    NARROWBAND,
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
        "DownlinkAscent": DownlinkAscent,
        "NonhomogeneousQT": NonhomogeneousQT,
        "ExtrapolatedQT": ExtrapolatedQT,
        "LBFGS": LBFGS,
    },
    general_networks=("downlink_sum_rate", "downlink"),
    baselines={
        "matched filter": matched_filter,
        "regularized zero forcing": baselines.regularized_zero_forcing,
    },
)
