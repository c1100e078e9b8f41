"""Compiled networks against eager ones and against the machine's peak, and their build times."""

import ctypes
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch

import unfold
from benchmarks.harness import Cell, Table, race
from benchmarks.quality import scenario_of
from benchmarks.utilities import UTILITIES, with_utility
from unfold.beamforming import Rayleigh, SevenCells, regularized_zero_forcing
from unfold.benchmarking import SUITES
from unfold.core import Scenario
from unfold.core.observed import views
from unfold.native.arithmetic.graph import Graph
from unfold.native.from_torch.lowering import lower
from unfold.native.to_c.building import library
from unfold.native.to_c.c_source import rendered

_SLOT_US, _CARRIER = 500, 273
_PEAK = """
float multiply_adds(size_t rounds, float x) {
  run a = ALL_RUN(x), sum = a, %s;
  while (rounds--) { %s }
  return run_sum(sum + %s);
}
size_t width(void) { return RUN; }
"""


def _single(scenario: Scenario, batch: int) -> unfold.Problem:
    return views(scenario.problem(range(batch), dtype=torch.complex64))[0]


@contextmanager
def empty_cache() -> Iterator[Path]:
    """A cache folder of its own, so that everything is built again."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, UNFOLD_CACHE=folder):
        yield Path(folder)


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """A job's result and its seconds."""
    begin = time.perf_counter()
    return job(), time.perf_counter() - begin


@torch.no_grad()
def _difference(problem: unfold.Problem, first: Any, second: Any) -> float:
    return float(
        (problem.objective(first(problem)) / problem.objective(second(problem)) - 1).abs().max()
    )


def compiled() -> Table:
    """The call from Python is included."""
    small, large = ("4 × 4", Rayleigh()), ("16 × 64", Rayleigh(1, 16, 1, 64))
    cases = [(name, *small, batch) for name in ("miso", "universal") for batch in (1, _CARRIER)]
    rows: list[list[Cell]] = []
    for name, size, scenario, batch in [
        *cases,
        ("universal", *large, 137),
        ("massive_mimo", "7 cells", SevenCells(), 1),
    ]:
        network, problem = unfold.load(name), _single(scenario, batch)
        fast = unfold.compile(network, problem)
        jobs = {"eager": partial(network, problem), "native": partial(fast, problem)}
        eager, native = (1e3 * time for time in race(jobs, rounds=7, burst=5).values())
        cold = 1e3 * race(jobs, rounds=7)["native"]
        change = _difference(problem, fast, network)
        rows.append([f"`{name}`", size, batch, eager, native, eager / native, cold, change])
    times = ["eager, µs", "compiled, µs", "times faster", "compiled from cold, µs"]
    return Table(["network", "users × tx", "batch", *times, "largest change of a rate"], rows)


def _peak() -> float:
    """Multiply-adds a second on all of torch's threads, from independent chains in registers."""
    names = [f"c{k}" for k in range(12)]
    parts = (
        ", ".join(f"{c} = a + {k}.0f" for k, c in enumerate(names)),
        " ".join(f"{c} = {c} * a + a;" for c in names),
        " + ".join(names),
    )
    code = library(rendered("vectors.c", across=True) + _PEAK % parts)
    rounds, threads = 50_000_000, torch.get_num_threads()
    job = partial(code.multiply_adds, ctypes.c_size_t(rounds))
    with ThreadPoolExecutor(threads) as pool:
        seconds = min(
            timed(lambda: list(pool.map(job, [ctypes.c_float(0.5)] * threads)))[1] for _ in range(5)
        )
    return float(threads * rounds * len(names) * code.width() / seconds)


def _multiply_adds(graph: Graph) -> float:
    """A sample's multiplications, as a plain count of the graph has them."""
    total = 0.0
    for node in graph:
        if node.op in ("product", "cholesky", "solve"):
            terms = (1 + bool(node.args[1])) * (1 + bool(node.args[-1]))
            total += (
                terms * np.prod(node.sizes) / {"product": 1, "solve": 2, "cholesky": 6}[node.op]
            )
        total += node.size * (node.op == "mul")
    return total


def carrier() -> Table:
    """273 resource blocks, called 1000 times or for 2 seconds."""
    large = "16 × 64", Rayleigh(1, 16, 1, 64)
    cases: list[tuple[str, Any, str, Scenario]] = [
        ("regularized zero forcing", regularized_zero_forcing, *large),
        ("`universal`", unfold.load("universal"), "4 × 4", Rayleigh()),
        ("`miso`", unfold.load("miso"), "4 × 4", Rayleigh()),
    ]
    peak = _peak()
    rows: list[list[Cell]] = []
    for name, method, size, scenario in cases:
        problem = _single(scenario, _CARRIER)
        job, work = (
            partial(unfold.compile(method, problem), problem),
            _multiply_adds(lower(method, problem)),
        )
        count = int(np.clip(2 / timed(job)[1], 100, 1000))
        median, tail = 1e6 * np.percentile([timed(job)[1] for _ in range(count)], [50, 99])
        share = f"{_CARRIER * work / (1e-6 * median) / peak:.0%}"
        rows.append([name, size, median, tail, share, "yes" if tail < _SLOT_US else "no"])
    return Table(
        [
            "method",
            "users × tx",
            "median, µs",
            "99th percentile",
            f"share of {peak / 1e9:.0f} G multiply-adds/s",
            "within a slot",
        ],
        rows,
    )


def every_network() -> Table:
    """Each network from an empty cache, and its largest change of a rate on 64 samples."""
    cells = {"": SUITES["beamforming"]["three_cells_mimo"]}
    own = {name: with_utility(cells, name)[""] for name in ("sum_rate", *UTILITIES)}
    own["universal"] = own["sum_rate"]
    own["max_min"] = with_utility({"": SUITES["beamforming"]["weighted"]}, "max_min")[""]
    own["downlink"] = own["downlink_sum_rate"] = SUITES["downlink"]["everything"]
    own |= {"ris": SUITES["ris"]["blocked"], "hybrid": SUITES["hybrid"]["users"]}
    own["realtime"] = SUITES["beamforming"]["weighted"]
    own["isac"] = SUITES["isac"]["8_users_10_db"]
    own["sounding"] = SUITES["sounding"]["line_noisy"]
    rows: list[list[Cell]] = []
    for name in unfold.pretrained():
        network, problem = unfold.load(name), _single(own.get(name) or scenario_of(name), 64)
        with empty_cache():
            fast, first = timed(partial(unfold.compile, network, problem))
            again = timed(partial(unfold.compile, network, problem))[1]
        rows.append([f"`{name}`", first, again, _difference(problem, fast, network)])
    return Table(["network", "compiling, s", "from the cache, s", "largest change"], rows)
