"""Sensing and communication: what `isac` reaches, and how soon."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

import unfold
from benchmarks.harness import Cell, Table
from benchmarks.races import race_table
from unfold.benchmarking import SUITES
from unfold.core import Scenario
from unfold.deploy.best import BestKnown
from unfold.sensing import PointTargets

ONE_CELL = {name: x for name, x in SUITES["isac"].items() if name != "three_cells"}
_LINE = PointTargets(tx_rows=1, echo_rows=1)
ELSEWHERE: dict[str, Scenario] = {
    "6 users, 0 dB": PointTargets(users=6, power=1.0),
    "14 users, 25 dB": PointTargets(users=14, power=10**2.5),
    "20 users, 15 dB": PointTargets(users=20, power=10**1.5),
    "8 users, tradeoff 0.01": PointTargets(users=8, tradeoff=0.01),
    "8 users, tradeoff 10,000": PointTargets(users=8, tradeoff=1e4),
    "1 user, 3 targets, 15 dB": PointTargets(users=1, targets=3, power=10**1.5),
    "linear, 5 users, 6 antennas, 1 target": dataclasses.replace(_LINE, users=5, tx=6, targets=1),
    "8 × 8 array, 10 users, 4 targets": PointTargets(
        users=10, tx=64, tx_rows=8, echo=36, echo_rows=6, targets=4
    ),
    "3 users, 3 antennas and 2 streams each": PointTargets(users=3, rx=3, streams=2),
}
_SAMPLES, _BATCH = 128, 64
_PATIENCE = 100.0  # a solver is also stopped at so many of the network's times


def _shortfall(values: Tensor, best: Tensor) -> str:
    return f"{100 * (best - values).mean() / best.mean().abs():.3f}"


def _table(settings: Mapping[str, Scenario], count: int) -> Table:
    rows: list[list[Cell]] = []
    for name, scenario in settings.items():
        problem = scenario.problem(range(count))
        single, network = problem.to(torch.complex64), unfold.load_for(problem)
        solutions = [network(single), network.untrained()(single)]
        solutions.append(unfold.solve(network, single, network.layers, starts=1).solution)
        solutions.append(unfold.solve(unfold.LBFGS(), single, 100).solution)
        best = BestKnown.for_problem(problem).objective(problem)
        gaps = (_shortfall(problem.objective(x), best) for x in solutions)
        rows.append([name, f"{best.mean():.2f}", *gaps])
    header = ["setting", "the best known", "network", "untrained", "one start", "`LBFGS`"]
    return Table(header, rows)


@torch.no_grad()
def sensing() -> dict[str, Table]:
    """How far each mean lies below the best known's, in percent of that."""
    return {"sensing": _table(ONE_CELL, _SAMPLES), "sensing_elsewhere": _table(ELSEWHERE, 32)}


@torch.no_grad()
def sensing_races() -> Table:
    """Each solver's time to the network's mean, from one start or from as many as the network."""
    rivals: dict[str, Any] = {
        "`LBFGS`": lambda _: [unfold.LBFGS()],
        "`SensingWMMSE`": lambda _: [unfold.SensingWMMSE()],
    }
    return race_table(ONE_CELL, rivals, _BATCH, _PATIENCE, rounds=5)
