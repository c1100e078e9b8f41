"""Surfaces and hybrid arrays: what the networks reach, how soon, and how they scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

import unfold
from benchmarks.beamforming import peak_megabytes
from benchmarks.general import percent
from benchmarks.harness import Cell, Table, race
from benchmarks.races import race_table
from unfold.benchmarking import SUITES
from unfold.core import Draw, Scenario
from unfold.deploy.best import BestKnown
from unfold.phases import Clustered, FewPaths, PlacedSurface, RayleighSurface, with_best_precoder


@dataclass(frozen=True)
class Weighted(PlacedSurface):
    """Weights that fall with a user's direct gain, as a scheduler's might."""

    def build(self, drawn: Draw) -> unfold.RIS:
        problem = super().build(drawn)
        weights = 1 / np.linalg.norm(drawn["direct"], axis=(2, 3))
        weights /= weights.sum(1, keepdims=True)
        return problem.with_tensors([*problem.tensors()[:-1], torch.from_numpy(weights)])


SETTINGS = {
    f"{suite}, {name}": x for suite in ("ris", "hybrid") for name, x in SUITES[suite].items()
}
ELSEWHERE: dict[str, Scenario] = {
    "ris, placed, weighted, 0 dBm": Weighted(power_dbm=0.0),
    "ris, placed, 200 elements, blocked, 30 dBm": PlacedSurface(
        3, 1, 6, 1, 200, 10, 30.0, blockage_db=40.0
    ),
    "ris, 6 users, 3 antennas, 48 elements, 25 dB": RayleighSurface(6, 1, 3, 1, 48, 0.3, 10**2.5),
    "ris, 5 users, 6 antennas, 150 elements, −20 dB": RayleighSurface(5, 1, 6, 1, 150, 1.0, 0.01),
    "ris, 3 users, 3 × 6, 2 streams, 40 elements, 15 dB": RayleighSurface(
        3, 3, 6, 2, 40, 0.5, 10**1.5
    ),
    "hybrid, 7 users, 3 chains, 24 antennas, 15 dB": FewPaths(7, 1, 24, 1, 3, 1, 10**1.5),
    "hybrid, 5 users, 6 chains, 48 antennas, −20 dB": FewPaths(5, 1, 48, 1, 6, 1, 0.01),
    "hybrid, 6 × 6 array, 6 subarrays, 25 dB": Clustered(
        4, 1, 36, 1, 6, 3, 10**2.5, tx_rows=6, subarrays=True
    ),
    "hybrid, 2 users, 4 × 40, 2 streams, 6 subcarriers": Clustered(2, 4, 40, 2, 4, 6, 3.0),
}
_BATCH = 32
_PATIENCE = 40.0  # a solver is also stopped at so many of the network's times


def _literature(problem: unfold.Problem) -> list[unfold.Algorithm[Any, Any]]:
    if isinstance(problem, unfold.RIS):
        return [unfold.AlternatingCG(), unfold.AlternatingCG(inner_steps=1)]
    return [unfold.GradientAscent()]


def _table(settings: Mapping[str, Scenario], count: int) -> Table:
    rows: list[list[Cell]] = []
    for name, scenario in settings.items():
        problem: Any = scenario.problem(range(count))
        single, network = problem.to(torch.complex64), unfold.load_for(problem)
        solutions = [network(single), network.untrained()(single)]
        solutions.append(unfold.solve(network, single, network.layers, starts=1).solution)
        solutions.append(unfold.solve(_literature(problem)[0], single).solution)
        values = [problem.objective(x) for x in solutions]
        values.append(
            torch.stack([problem.objective(make(problem)) for make in _baselines(problem)])
        )
        values[-1] = values[-1][values[-1].mean(1).argmax()]
        best = BestKnown.for_problem(problem).objective(problem)
        rows.append([name, *(percent(x, best) for x in values)])
        if problem.bits is not None:
            relaxed = single.with_bits(None)
            rounded = with_best_precoder(problem, relaxed.phases_of(network(relaxed)))
            share = percent(problem.objective(rounded), best)
            rows.append(["the same, rounded at the end", share, "", "", "", ""])
    others = ["the literature's solver", "the best baseline"]
    return Table(["setting", "network", "untrained", "one start", *others], rows)


def _baselines(problem: unfold.Problem) -> list[Any]:
    return list(unfold.Family.of(problem).baselines.values())


@torch.no_grad()
def phases() -> dict[str, Table]:
    """The benchmark's settings, and others, as shares of the best known."""
    return {"phases": _table(SETTINGS, 32), "phases_elsewhere": _table(ELSEWHERE, 32)}


@torch.no_grad()
def phase_races() -> Table:
    """Each solver's time to the network's mean, from one start or from as many as the network."""
    rivals: dict[str, Any] = {
        "the literature's solver": _literature,
        "`LBFGS`": lambda _: [unfold.LBFGS()],
        "`PhaseAscent`": lambda _: [unfold.PhaseAscent()],
    }
    return race_table(SETTINGS, rivals, _BATCH, _PATIENCE, rounds=3)


@torch.no_grad()
def phase_scaling() -> Table:
    """The growth of a network's time and peak memory with ten times one size, at a batch of 8."""
    surface, array = SUITES["ris"]["blocked"], SUITES["hybrid"]["wideband"]
    rows: list[list[Cell]] = []
    for scenario, key, size in (
        (surface, "elements", 256),
        (surface, "tx", 32),
        (array, "tx", 64),
        (array, "subcarriers", 16),
    ):
        sizes = (scenario.changed(**{key: n}) for n in (size, 10 * size))
        problems = [each.problem(range(8), dtype=torch.complex64) for each in sizes]
        network = unfold.load_for(problems[0])
        jobs = {str(k): partial(network, problem) for k, problem in enumerate(problems)}
        times, peaks = list(race(jobs, 3).values()), [peak_megabytes(x) for x in jobs.values()]
        name = f"`{type(problems[0]).__name__}`, {key} from {size} to {10 * size}"
        rows.append([name, times[1] / times[0], peaks[1] / peaks[0]])
    return Table(["", "growth of the time", "of the peak memory"], rows)
