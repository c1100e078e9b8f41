"""Noisy, aged pilots: what learning gains on channels that `sounding` never saw, and its time."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

import unfold
from benchmarks.harness import Cell, Table, race
from unfold.benchmarking import SUITES
from unfold.sounding import MovingUsers, TR38901Users
from unfold.sounding.baselines import robust_precoder

_MODELS = {
    "UMa": TR38901Users(),
    "UMi": TR38901Users(model="umi"),
    "UMa, 4 soundings": TR38901Users(soundings=4),
    "UMa, up to 6 km/h": TR38901Users(speed_kmh=6.0),
}
THREE_GPP = {
    **{
        f"{name}, {x:g} dB": replace(cell, pilot_snr_db=x)
        for name, cell in _MODELS.items()
        for x in (-5.0, 10.0)
    },
    "UMa, standing, 25 dB": TR38901Users(speed_kmh=0.0, pilot_snr_db=25.0),
    "UMa, 150 to 200 km/h, 25 dB": TR38901Users(speed_kmh=200.0, slowest=0.75, pilot_snr_db=25.0),
}
KNOBS_ALONE = ("network.adaptive=false", "precoder.adaptive=false", "trainer.max_steps=2000")
_BASELINES = ("SparseBayes", "own Wiener", "Prony", "LMMSE", "last sounding")
_SAMPLES = 48


def _knobs_alone() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        keys = "experiment=sounding", *KNOBS_ALONE, f"out={folder}/run"
        subprocess.run([sys.executable, "train.py", *keys], check=True)
        return unfold.load(f"{folder}/run")


def soundings() -> dict[str, Table]:
    """The rates of all methods, and the network's gains and errors."""
    network = unfold.load("sounding")
    methods = {"network": network, "knobs alone": _knobs_alone()}
    methods["estimator"] = lambda x: unfold.Chain(network.estimator, robust_precoder)(x)
    shown = [*reversed(_BASELINES), "untrained network", "knobs alone", "network"]
    shown.append("bound: WMMSE on the truth")
    rates: list[list[Cell]] = []
    gains: list[list[Cell]] = []
    for settings in (THREE_GPP, SUITES["sounding"]):
        percents = []
        for name, scenario in settings.items():
            report = unfold.evaluate(methods, scenario, samples=_SAMPLES, repeats=0)
            rates.append([name, *(f"{report[x].values.mean():.1f}" for x in shown)])
            percents.append([100 * (report[x].share - 1) for x in ("network", "estimator")])
            errors = (f"{x.mean:.1f}" for x in report["network"].statistics.metrics.values())
            share = report["network"].statistics.share
            assert share is not None
            ours = f"{percents[-1][0]:.1f} ± {50 * (share.high - share.low):.1f}"
            gains.append([name, ours, f"{percents[-1][1]:.1f}", *errors])
        gains.append(
            [f"mean of {len(settings)}", *(f"{x:.1f}" for x in np.mean(percents, 0)), "", ""]
        )
    header = ["setting", "gain, %", "with the baselines' precoder", "NMSE, dB", "expected NMSE, dB"]
    return {
        "sounding_rates": Table(["setting", *shown[:5], "untrained", *shown[6:8], "bound"], rates),
        "sounding_gains": Table(header, gains),
    }


@torch.no_grad()
def sounding_times() -> dict[str, Table]:
    """One cell, eager and compiled, and the estimator on cells that are ten times as large."""
    network = unfold.load("sounding")

    def cell(**sizes: Any) -> Any:
        return MovingUsers(**sizes).problem([0], dtype=torch.complex64).observation

    one = cell()
    fast = unfold.compile(network, one)
    ms = race({"eager": partial(network, one), "compiled": partial(fast, one)}, 15, burst=5)
    row: list[Cell] = [ms["eager"], ms["compiled"], ms["eager"] / ms["compiled"]]
    cells = {"8 users, 32 antennas, 12 subbands": one, "80 users": cell(users=80)}
    cells |= {"320 antennas": cell(columns=80), "120 subbands": cell(subbands=120)}
    times = race({name: partial(network.estimate, x) for name, x in cells.items()})
    first = next(iter(times.values()))
    return {
        "sounding_times": Table(["eager, ms", "compiled, ms", "times faster"], [row]),
        "sounding_scaling": Table(
            ["cell", "ms", "times the first"], [[k, x, x / first] for k, x in times.items()]
        ),
    }
