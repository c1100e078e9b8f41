"""How long the classic solvers need to reach the mean of `load_for`'s network."""

import statistics
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import torch

import unfold
from benchmarks.harness import Cell, Table, race
from benchmarks.utilities import SETTINGS, UTILITIES, with_utility
from unfold.benchmarking import SUITES
from unfold.core import Scenario
from unfold.core.run import Run
from unfold.core.solver import Solver, as_solver
from unfold.deploy.choice import network_for

_BATCH, _ITERATIONS = 64, 1000
_PATIENCE = 12.0  # a solver is also stopped at so many of the network's times


class Lap(NamedTuple):
    """A solver's time in the network's, which is a lower bound unless it `reached` the value."""

    ratio: float
    reached: bool
    label: str

    def __str__(self) -> str:
        return f"{self.ratio:.2f}" if self.reached else f"> {self.ratio:.1f}"


def until(
    solver: Solver, problem: unfold.Problem, target: float, seconds: float
) -> tuple[float, bool]:
    """The seconds until a solver's mean reaches a target, without those of scoring it."""
    spent, begin = 0.0, time.perf_counter()
    run = Run(solver, problem)
    for _ in run.steps(_ITERATIONS):
        spent += time.perf_counter() - begin
        reached = float(solver.score(problem, run.state).mean()) >= target
        if reached or spent > seconds:
            break
        begin = time.perf_counter()
    return spent, reached


def laps(problem: unfold.Problem) -> tuple[float, Lap, Lap]:
    """The network's ms, the first of all solvers, and the first of the WMMSE variants alone.

    Each solver runs from one start, and from as many as the network. The value to reach is the
    network's mean less 1e-5 of it, which single precision can resolve.
    """
    network = unfold.load_for(problem)
    own = race({"own": lambda: network(problem)}, rounds=3)["own"] / 1e3
    target = float(problem.objective(network(problem)).mean()) * (1 - 1e-5)
    found: dict[bool, list[Lap]] = {True: [], False: []}
    for starts in (1, network.starts):
        for name, make in unfold.Family.of(problem).solvers.items():
            textbook = name in ("WMMSE", "WMMSE, extrapolated")
            rivals = found[True] if textbook else found[True] + found[False]
            limit = min([_PATIENCE, *(lap.ratio for lap in rivals if lap.reached)])
            spent, reached = until(as_solver(make(), starts), problem, target, limit * own)
            label = name if starts == 1 else f"{name}, {starts} starts"
            found[textbook].append(Lap(spent / own, reached, label))
    return 1e3 * own, first_of(found[True] + found[False]), first_of(found[True])


def first_of(found: list[Lap]) -> Lap:
    """The earliest to reach the value. If none does, the bound holds for all that were stopped."""
    return min([lap for lap in found if lap.reached] or found)


@torch.no_grad()
def races() -> dict[str, Table]:
    """Every general network on its benchmark, and the median over the settings."""
    groups = {
        **{name: with_utility(SETTINGS, name) for name in ("sum_rate", *UTILITIES)},
        "downlink_sum_rate": SUITES["downlink"],
    }
    rows: list[list[Cell]] = []
    medians: list[list[Cell]] = []
    for name, settings in groups.items():
        found = {
            setting: laps(scenario.problem(range(_BATCH), dtype=torch.complex64))
            for setting, scenario in settings.items()
        }
        for setting, (ms, first, wmmse) in found.items():
            rival = first.label if first.reached else "none"
            chosen = network_for(settings[setting].problem([0]))
            rows.append([f"`{chosen}`", setting, ms / _BATCH, rival, str(first), str(wmmse)])
        _, firsts, wmmses = zip(*found.values(), strict=True)
        unmatched = sum(not lap.reached for lap in firsts)
        medians.append(
            [name.replace("_", " "), len(found), unmatched, median_of(firsts), median_of(wmmses)]
        )
    times = ["its time, in the network's", "WMMSE's"]
    return {
        "race_medians": Table(
            ["objective", "settings", "unmatched", "any solver", "WMMSE"], medians
        ),
        "races": Table(["network", "setting", "ms a sample", "first solver", *times], rows),
    }


def race_table(
    settings: Mapping[str, Scenario],
    rivals: Mapping[str, Callable[[unfold.Problem], list[Any]]],
    batch: int,
    patience: float,
    rounds: int,
) -> Table:
    """A column for each group of rivals: the time of its first to reach the network's mean.

    Each runs from one start and from as many as the network, for up to `patience` of its times.
    """
    rows: list[list[Cell]] = []
    columns: dict[str, list[Lap]] = {label: [] for label in rivals}
    for name, scenario in settings.items():
        problem = scenario.problem(range(batch), dtype=torch.complex64)
        network = unfold.load_for(problem)
        own = race({"own": partial(network, problem)}, rounds)["own"] / 1e3
        mean = float(problem.objective(network(problem)).mean())
        target = mean - 1e-5 * abs(mean)
        for label, group in rivals.items():
            found: list[Lap] = []
            for algorithm, starts in product(group(problem), (1, network.starts)):
                limit = min([patience, *(lap.ratio for lap in found if lap.reached)])
                spent, reached = until(as_solver(algorithm, starts), problem, target, limit * own)
                found.append(Lap(spent / own, reached, label))
            columns[label].append(first_of(found))
        rows.append([name, 1e3 * own / batch, *(str(each[-1]) for each in columns.values())])
    medians = (median_of(tuple(each)) for each in columns.values())
    return Table(["setting", "ms a sample", *rivals], [*rows, ["median", "", *medians]])


def median_of(found: tuple[Lap, ...]) -> str:
    """The median ratio, marked as a lower bound where it is one."""
    middle = statistics.median(lap.ratio for lap in found)
    exact = all(lap.reached or lap.ratio > middle for lap in found)
    return str(Lap(middle, exact and 2 * sum(lap.reached for lap in found) > len(found), ""))
