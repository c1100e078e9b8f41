"""Whether `unfold.train` works at the first try: every algorithm, with default options.

The runs take about two hours of one core. They are not timed, so they run on all cores. Each is
kept under runs/first-try, where an interrupted benchmark goes on, until the tables are made.
"""

import json
import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

import unfold
from benchmarks.harness import Cell, Table
from unfold.beamforming import Rayleigh
from unfold.capacity import RayleighLink
from unfold.core import Scenario
from unfold.core.algorithm import ALGORITHMS
from unfold.downlink import RayleighDownlink
from unfold.interference import RandomNetwork
from unfold.quotient import RandomQuotient
from unfold.ratios import RandomRatios
from unfold.relay import RelayOnLine

FOLDER = Path("runs/first-try")
THREE_CELLS = "beamforming, 3 cells"
_SQUARE = "capacity, 4 × 4"  # for ModeDropping alone, which refuses the default 2 × 4
SCENARIOS: dict[str, Scenario] = {
    THREE_CELLS: Rayleigh(cells=3, users=3, rx=2, tx=12, streams=2, power=100.0),
    "downlink, 3 cells": RayleighDownlink(cells=3, users=2, tx=4, power=100.0, error=0.01),
    "beamforming": Rayleigh(),
    "downlink": RayleighDownlink(),
    "ratios": RandomRatios(),
    "interference": RandomNetwork(),
    "capacity": RayleighLink(),
    _SQUARE: RayleighLink(rx=4, tx=4),
    "relay": RelayOnLine(),
    "quotient": RandomQuotient(),
}
_ALIAS = "ConventionalQT"  # where WMMSE fits too, the two are one algorithm


@dataclass(frozen=True)
class Run:
    """One call of `train`."""

    scenario: str
    algorithm: str
    layers: int
    corrected: bool
    seed: int = 0

    @property
    def file(self) -> Path:
        """Where its result is kept."""
        return FOLDER / f"{'-'.join(map(str, vars(self).values()))}.json"

    def network(self) -> unfold.Unrolled:
        """The untrained network, plain or with the strongest corrector that it can have."""
        algorithm = ALGORITHMS.build({"name": self.algorithm})
        messages = self.corrected and algorithm.edge_count > 0
        return unfold.Unrolled(algorithm, self.layers, adaptive=self.corrected, messages=messages)


class _Validations(Callback):
    def __init__(self) -> None:
        self.objectives: list[float] = []
        self.falls = 0

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.objectives.append(float(trainer.callback_metrics["validation/objective"]))
        self.falls = int(trainer.callback_metrics.get("train/falls", 0))


def _trained(run: Run) -> dict[str, Any]:
    """The objective of each validation, the falls, and the gain on 256 test samples in percent."""
    if not run.file.exists():
        torch.set_num_threads(1)
        network, scenario, seen = run.network(), SCENARIOS[run.scenario], _Validations()
        trained = unfold.train(
            network, scenario, seed=run.seed, callbacks=seen, enable_progress_bar=False
        )
        test = scenario.problem(range(256), dtype=torch.complex64)
        with torch.no_grad():
            before, after = (float(test.objective(x(test)).mean()) for x in (network, trained))
        found = vars(seen) | {"gain": 100 * (after / before - 1)}
        FOLDER.mkdir(parents=True, exist_ok=True)
        run.file.write_text(
            json.dumps({key: found[key] for key in ("objectives", "falls", "gain")})
        )
    return dict(json.loads(run.file.read_text()))


def _algorithms(label: str) -> list[str]:
    problem = SCENARIOS[label].problem([0])
    names = [
        name
        for name, cls in ALGORITHMS.classes.items()
        if name in unfold.__all__ and not cls.__abstractmethods__
        if isinstance(problem, cls.solves) and (name == "ModeDropping") == (label == _SQUARE)
    ]
    return [name for name in names if not (name == _ALIAS and "WMMSE" in names)]


def grid() -> list[Run]:
    """Each algorithm on each scenario that it fits, at both depths, plain and corrected."""
    return [
        Run(label, name, layers, corrected)
        for label in SCENARIOS
        for name in _algorithms(label)
        for corrected in (False, True)
        for layers in (4, 10)
        if ALGORITHMS.classes[name].feature_count or not corrected
    ]


SEEDS = [Run(THREE_CELLS, "LinkAscent", 7, True, seed) for seed in range(5)]


def _last(result: dict[str, Any]) -> float:
    return float(100 * (result["objectives"][-1] / result["objectives"][0] - 1))


def first_try() -> dict[str, Table]:
    """The last validation of each run against its first, and one hard case with five seeds."""
    runs = [*grid(), *SEEDS]
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        results = dict(zip(runs, pool.map(_trained, runs), strict=True))
    shutil.rmtree(FOLDER)  # so that the next benchmark measures the code of its day
    rows: list[list[Cell]] = []
    for pair in dict.fromkeys((run.scenario, run.algorithm) for run in grid()):
        four = [
            results.get(Run(*pair, n, corrected)) for corrected in (False, True) for n in (4, 10)
        ]
        changes = ["" if each is None else f"{_last(each):+.2f}" for each in four]
        falls = sum(each["falls"] for each in four if each is not None)
        rows.append([pair[0], f"`{pair[1]}`", *changes, falls])
    depths = ["4 layers", "10", "4 with a corrector", "10"]
    seeds: list[list[Cell]] = [
        [run.seed, f"{_last(x):+.2f}", f"{x['gain']:+.2f}", x["falls"]]
        for run, x in ((run, results[run]) for run in SEEDS)
    ]
    return {
        "first_try": Table(["scenario", "algorithm", *depths, "falls"], rows),
        "five_seeds": Table(["seed", "last validation, %", "test samples, %", "falls"], seeds),
    }
