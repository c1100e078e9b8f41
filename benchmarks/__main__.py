"""python -m benchmarks [NAME ...]: measure, update results.json, and rewrite the docs' tables."""

import dataclasses
import json
import platform
import re
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks import (
    against_cvxpy,
    beamforming,
    files,
    general,
    native,
    phases,
    quality,
    races,
    realtime,
    sensing,
    training,
    utilities,
)
from benchmarks.harness import Table
from unfold.evaluation.statistics import machine

BENCHMARKS: list[Callable[[], Table | dict[str, Table]]] = [
    beamforming.iterations,
    beamforming.networks,
    beamforming.scaling,
    general.suites,
    utilities.utilities,
    utilities.efficient_links,
    races.races,
    phases.phases,
    phases.phase_races,
    phases.phase_scaling,
    sensing.sensing,
    sensing.sensing_races,
    general.starts,
    general.elsewhere,
    general.optima,
    general.general_speed,
    general.subcarriers,
    realtime.realtime_rates,
    realtime.realtime_times,
    realtime.realtime_race,
    realtime.compiled_solvers,
    native.compiled,
    native.carrier,
    native.every_network,
    native.inductor,
    files.shuffled_epoch,
    against_cvxpy.capacity,
    against_cvxpy.potdc,
    against_cvxpy.relay_antennas,
    quality.relay_agreement,
    quality.pretrained,
    quality.transfer,
    training.first_try,
]
RESULTS = Path(__file__).with_name("results.json")
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def main(names: list[str]) -> None:
    """Run the named benchmarks, or all."""
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if not set(names) <= set(known):
        sys.exit(f"error: the benchmarks are {', '.join(known)}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "cvxpy", "clarabel"))
    setting = f"{machine()}, Python {platform.python_version()}, {versions}"
    if names and any(entry["machine"] != setting for entry in _results().values()):
        sys.exit(f"error: {RESULTS} is from another machine or version; run all the benchmarks")
    for name in names or known:
        found = known[name]()
        tables = found if isinstance(found, dict) else {name: found}
        page, results = PAGE.read_text(encoding="utf-8"), _results()
        for key, table in tables.items():
            print(f"\n{key}\n{table.markdown()}", flush=True)
            results[key] = {"machine": setting, **dataclasses.asdict(table)}
            page = _between(page, key, table.markdown())
        RESULTS.write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
        PAGE.write_text(_between(page, "machine", f"Measured on: {setting}."), encoding="utf-8")


def _results() -> dict[str, Any]:
    return dict(json.loads(RESULTS.read_text(encoding="utf-8"))) if RESULTS.exists() else {}


def _between(page: str, key: str, text: str) -> str:
    block = f"<!-- {key} -->\n\n{text}\n\n<!-- end -->"
    return re.sub(f"(?s)<!-- {key} -->.*?<!-- end -->", lambda _: block, page)


if __name__ == "__main__":
    main(sys.argv[1:])
