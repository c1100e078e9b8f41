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
    own,
    phases,
    quality,
    races,
    realtime,
    sensing,
    sounding,
    training,
    utilities,
)
from benchmarks.harness import Table
from benchmarks.overview import overview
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
    sounding.soundings,
    sounding.sounding_times,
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
    own.own_objective,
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
DOCS = Path(__file__).parents[1] / "docs"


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
        results = _results()
        for key, table in tables.items():
            print(f"\n{key}\n{table.markdown()}", flush=True)
            results[key] = {"machine": setting, **dataclasses.asdict(table)}
        RESULTS.write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
    for page, text in pages(_results()).items():  # at the end, as the overview needs many tables
        page.write_text(text, encoding="utf-8")


def pages(results: dict[str, Any]) -> dict[Path, str]:
    """Each page on performance, with these tables between its marks."""
    texts = {key: Table(x["header"], x["rows"]).markdown() for key, x in results.items()}
    machines = " and ".join(dict.fromkeys(x["machine"] for x in results.values()))
    texts |= {"overview": overview(results).markdown(), "machine": f"Measured on: {machines}."}
    return {
        page: re.sub(
            r"(?s)<!-- (\w+) -->.*?<!-- end -->",
            lambda mark: f"<!-- {mark[1]} -->\n\n{texts[mark[1]]}\n\n<!-- end -->",
            page.read_text(encoding="utf-8"),
        )
        for page in (DOCS / "performance.md", *sorted(DOCS.glob("performance/*.md")))
    }


def _results() -> dict[str, Any]:
    return dict(json.loads(RESULTS.read_text(encoding="utf-8"))) if RESULTS.exists() else {}


if __name__ == "__main__":
    main(sys.argv[1:])
