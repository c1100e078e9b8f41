"""`unfold.benchmark`: methods on every setting of a suite, on fixed test samples."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from unfold.beamforming.scenarios.settings import SETTINGS
from unfold.benchmarking.report import BenchmarkReport
from unfold.core import Family, InputError, Scenario, checks
from unfold.data import Samples, Teacher
from unfold.data.progress import notice, progress
from unfold.deploy.best import BestKnown
from unfold.deploy.choice import is_auto
from unfold.downlink.scenario import SETTINGS as DOWNLINKS
from unfold.evaluation import Comparison, EvaluationSettings, Method, compare
from unfold.evaluation.comparison import Floats
from unfold.evaluation.methods import (
    classic_solvers,
    labelled,
    own_methods,
    with_auto,
    with_classics,
    with_distinct_labels,
    with_tuned_baselines,
)
from unfold.evaluation.metrics import Metric
from unfold.evaluation.run import precision_for
from unfold.evaluation.sweep import obstacle
from unfold.phases.scenario import ARRAYS, SURFACES
from unfold.sensing.scenario import SETTINGS as SENSING
from unfold.sounding.scenario import SETTINGS as SOUNDINGS

SUITES: dict[str, Mapping[str, Scenario]] = {
    "beamforming": SETTINGS,
    "downlink": DOWNLINKS,
    "ris": SURFACES,
    "hybrid": ARRAYS,
    "isac": SENSING,
    "sounding": SOUNDINGS,
}
"""The settings of each benchmark, by name."""

_SAMPLES, _LARGE_SAMPLES, _LARGE_BYTES, _BATCH = 256, 32, 1e6, 64


def benchmark(
    methods: Any,
    suite: str | Mapping[str, Scenario] = "beamforming",
    *,
    settings: Sequence[str] | None = None,
    samples: int | None = None,
    best: bool = True,
    iterations: int = 100,
    precision: str | torch.dtype | None = None,
    repeats: int = 1,
    device: str | torch.device = "cpu",
    cache: Path | None = None,
    race: bool = True,
    metrics: Mapping[str, Metric] | None = None,
    utility: Any = None,
) -> BenchmarkReport:
    """Run methods on each setting, beside its teacher and the best known solutions.

    Args:
        methods: Models, algorithms or functions, as for `evaluate`. A method of fixed sizes is
            left out of the settings that it does not fit.
        suite: `beamforming`, `downlink`, `ris`, `hybrid`, `isac`, `sounding`, or your own
            scenarios by name.
        settings: The names of some of its settings; by default all.
        samples: The test samples of each: by default 256, or 32 of a very large network.
        best: Whether to find the best known solutions. That is slow the first time, then cached.
        iterations: Those of each algorithm that is not unrolled.
        precision: As for `evaluate`.
        repeats: Timed passes over a batch of up to 64; 0 skips timing.
        device: Where the methods run.
        cache: The folder of the references' cache, if not the usual one.
        race: Whether to race each model against all classic solvers, as `evaluate` does. That
            takes far longer than the model itself.
        metrics: Further columns, as for `evaluate`.
        utility: What every setting maximizes, in place of the sum rate. Its teacher is then the
            reference.
    """
    scenarios = (
        SUITES[checks.one_of("benchmark", suite, SUITES)] if isinstance(suite, str) else suite
    )
    names = checks.several("settings", settings)
    for name in names:
        for other, known in SUITES.items():
            if name in known and name not in scenarios:
                raise InputError(f'the setting {name} belongs to suite="{other}"')
        checks.one_of("a setting", name, scenarios)
    if utility is not None:
        scenarios = {name: each.changed(utility=utility) for name, each in scenarios.items()}
    tests = {name: _test_samples(scenarios[name], samples) for name in names or scenarios}
    named = labelled(methods)
    by_setting = [own_methods(None, iterations, each) for each in _with_networks(named, tests)]
    _refuse_everywhere(by_setting, tests)
    results: dict[str, tuple[Comparison, Floats | None]] = {}
    for own, (name, test) in zip(by_setting, tests.items(), strict=True):
        notice(f"{name}: {test.count} samples, setting {len(results) + 1} of {len(tests)}")
        teacher = Teacher.of(test.first, cache=cache)
        if teacher is None and Family.of_any(test.example).tuned is None:
            raise InputError(f"the setting {name} has no classic solver to compare with")
        dtype, size = precision_for(precision, own, None), min(_BATCH, len(test.chunks()[0]))
        options = EvaluationSettings(iterations, dtype, size, repeats, False, device, metrics)
        chosen = [method for method in own if not _left_out(method, test, options, name)]
        racing = checks.flag("race", race) and any(m.kind == "trained" for m in chosen)
        if teacher is None:  # the strongest of the baselines is the reference
            chosen = with_tuned_baselines(with_classics(chosen, test.example, iterations), test)
        else:
            first, *others = classic_solvers(test.first, iterations)  # the first is the teacher's
            chosen.append(dataclasses.replace(first, iterations=teacher.max_iterations))
            chosen += others if racing else []
        comparison = compare(with_distinct_labels(chosen), test, teacher, options, race)
        top = None
        if best and teacher is not None:
            finder = BestKnown.for_problem(test.first, cache)
            parts = progress(test.chunks(size), "Best known solutions")
            top = np.concatenate([finder.objective(test.with_truth(x)).numpy() for x in parts])
        results[name] = comparison, top
    return BenchmarkReport.of(results)


def _test_samples(scenario: Scenario, wanted: int | None) -> Samples:
    test = Samples.of_data(scenario, "test", wanted or _SAMPLES, 0)
    if wanted is None and test.first.working_set * test.first.tensors()[0].nbytes > _LARGE_BYTES:
        return dataclasses.replace(test, count=min(test.count, _LARGE_SAMPLES))
    return test


def _with_networks(named: dict[str, Any], tests: dict[str, Samples]) -> list[dict[str, Any]]:
    """The methods of each setting. `"auto"` is left out of one that has no network."""
    found, refusals = [], {}
    for name, test in tests.items():
        try:
            found.append(with_auto(named, test.first))
        except InputError as error:
            refusals[name] = error
            found.append({label: each for label, each in named.items() if not is_auto(each)})
    for name, refusal in refusals.items():
        if len(refusals) == len(tests):
            raise refusal
        notice(f"auto is left out at {name}: {refusal}")
    return found


def _refuse_everywhere(by_setting: list[list[Method]], tests: dict[str, Samples]) -> None:
    """Raise the error of an algorithm that takes none of the settings."""
    refusals, able = dict[str, InputError](), set()
    for own, test in zip(by_setting, tests.values(), strict=True):
        for method in own:
            try:
                method.check(test.first)
                able.add(method.label)
            except InputError as error:
                refusals.setdefault(method.label, error)
    if unable := [error for label, error in refusals.items() if label not in able]:
        raise unable[0]


def _left_out(method: Method, test: Samples, options: EvaluationSettings, name: str) -> bool:
    if (reason := obstacle(method, test, options)) is not None:
        notice(f"{method.label} is left out{reason.format(name)}")
    return reason is not None
