"""Running every method on the same samples, from the same start, in the same precision."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from unfold.core import Family, InputError, Observed, Problem, solve
from unfold.core.checks import SampleError
from unfold.core.constraints import credited, is_feasible
from unfold.core.models import for_inference
from unfold.core.observed import views
from unfold.core.problem import feasible
from unfold.core.run import Run
from unfold.core.solver import Iterative
from unfold.data import Samples, Teacher
from unfold.data.progress import notice, progress
from unfold.evaluation.comparison import Comparison, Curve, EvaluationSettings, Floats
from unfold.evaluation.methods import Method
from unfold.evaluation.metrics import FEASIBLE, MetricError, measured
from unfold.evaluation.race import rivals_with_starts
from unfold.evaluation.solutions import Solutions
from unfold.sounding import Chain, Sounding


class _Outcome(NamedTuple):
    """One run on one chunk. Each part has the sample axis first."""

    history: Tensor
    violation: Tensor
    failed: Tensor
    rates: Tensor | None
    metrics: dict[str, Tensor]
    errors: Tensor | None = None


def _outcome(method: Method, data: Problem, chunk: range, settings: EvaluationSettings) -> _Outcome:
    seen, problem = views(data)
    solver, iterations, start = method.solver, method.iterations or 0, settings.start(seen, chunk)
    if method.is_value:
        value = solver.start(problem, None)
        return _Outcome(value[:, None], torch.zeros(len(problem)), ~value.isfinite(), None, {})
    result = solve(solver, seen, iterations, tolerance=0, start=start)
    solution, violation = feasible(problem, result.solution)
    final, failed = problem.objective(solution), result.failed
    solved = solution.reshape(len(problem), -1).isfinite().all(1)
    scored, violation = solved & final.isfinite(), violation.where(solved, 0)
    history = result.padded(iterations + 1).history
    # Its own scores do not hold if it saw an estimate, left the feasible set, or miscounts.
    agrees = (final - history[:, -1]).abs() <= 1e-3 * final[scored].abs().mean()
    errors = None
    if isinstance(solver, Chain) and isinstance(seen, Sounding) and isinstance(problem, Sounding):
        history, errors = _layer_by_layer(solver, seen, problem, final)
    elif not isinstance(solver, Iterative):
        history = final[:, None]
    elif (
        seen is not problem
        or problem.has_constraints
        or violation.max() > 1e-4
        or not agrees[scored].all()
    ):
        run = Run(solver, seen, start)
        steps = (feasible(problem, run.solution())[0] for _ in run.steps(iterations))
        history = torch.stack([credited(problem, x, problem.objective(x)) for x in steps], 1)
        history = torch.where(failed[:, None], final[:, None], history)
    met = scored & is_feasible(problem, solution)
    history[~met, -1] = torch.nan
    family = Family.of_any(problem)
    rates = family.details(problem, solution).get("rates")
    rates = None if rates is None else rates.flatten(1)
    columns = {**family.metrics, **(settings.metrics or {})}
    metrics = measured(columns, problem, solution, method.label, chunk.start, met)
    metrics = {FEASIBLE: 100.0 * met, **metrics} if problem.has_constraints else metrics
    return _Outcome(history, violation, failed | ~scored, rates, metrics, errors)


def _layer_by_layer(
    chain: Chain, seen: Sounding, truth: Sounding, final: Tensor
) -> tuple[Tensor, Tensor]:
    """The objective `[B, 1 + K]`, and the estimate's error and its own guess, `[B, 1 + K, 2]`."""
    run = Run(chain, seen)
    estimates = [chain.estimate_at(seen, run.state) for _ in run.steps(chain.depth)]
    earlier = [truth.objective(truth.project(chain.precode(seen, x))) for x in estimates[:-1]]
    errors = [torch.stack(truth.errors(x), -1).mean(1) for x in estimates]
    return torch.stack([*earlier, final], 1), torch.stack(errors, 1)


def time_once(method: Method, problem: Problem, start: Tensor | None = None) -> Floats:
    """Seconds until a solution after each iteration. No method pays for scoring its iterates."""

    def clock() -> float:
        if problem.device.type != "cpu":
            torch.accelerator.synchronize(problem.device)
        return time.perf_counter()

    solver, iterations = method.solver, method.with_default(100).iterations or 0
    begin = clock()
    run = Run(solver, problem, start)
    if not isinstance(solver, Iterative | Chain):
        return np.array([clock() - begin])
    marks = [clock() for _ in run.steps(iterations)]
    run.solution()
    return np.asarray(np.array(marks) - begin + (clock() - marks[-1]))


def _ready(method: Method, samples: Samples, settings: EvaluationSettings) -> list[Method]:
    """The method for each seed: modules as copies, and stored solutions chunk after chunk."""
    runs: list[Any] = [method.run, *method.other_seeds]
    if isinstance(method.run, Solutions):
        solutions = method.run.for_samples(samples, method.label)
        chunks = iter(solutions.split(len(samples.chunks(settings.batch_size)[0])))
        runs = [lambda problem: next(chunks)]
    elif isinstance(method.run, nn.Module):
        runs = [for_inference(run, settings.dtype, settings.device) for run in runs]
    return [dataclasses.replace(method, run=run) for run in runs]


def _failures_as_nan(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _curve(method: Method, chunks: list[list[_Outcome]], starts: int) -> Curve:
    def joined(part: Callable[[_Outcome], Any]) -> Floats:  # [seed, sample, ...]
        parts = [torch.stack([part(seed).cpu() for seed in chunk]) for chunk in chunks]
        return torch.cat(parts, 1).double().numpy()

    def metric(name: str) -> Floats:
        return joined(lambda x: x.metrics[name])

    first, history = chunks[0][0], _failures_as_nan(joined(lambda x: x.history))
    violations = joined(lambda x: x.violation).max(0)
    return Curve(
        method,
        values=history.mean(0),
        seconds=None,
        violation=float(violations.max()),
        failures=int(joined(lambda x: x.failed).any(0).sum()),
        violations=violations,
        by_seed=history[..., -1],
        rates=None if first.rates is None else joined(lambda x: x.rates),
        metrics={name: metric(name) for name in first.metrics},
        starts=starts,
        errors=None if first.errors is None else joined(lambda x: x.errors).mean(0),
    )


def _curves(
    methods: Sequence[Method], samples: Samples, settings: EvaluationSettings, description: str
) -> list[Curve]:
    """The methods on all samples, untimed. A classic method that refuses them is left out."""
    runs = {index: _ready(method, samples, settings) for index, method in enumerate(methods)}
    outcomes: dict[int, list[list[_Outcome]]] = {index: [] for index in runs}
    work = list(product(samples.chunks(settings.batch_size), runs))
    for chunk, index in progress(work, description, lambda each: methods[each[1]].label):
        if index == 0:
            problem = samples.with_truth(chunk).to(settings.device, settings.dtype)
        if index not in runs:
            continue
        try:
            outcomes[index].append([_outcome(x, problem, chunk, settings) for x in runs[index]])
        except InputError as error:
            if isinstance(error, SampleError):
                error.sample += chunk.start
            if methods[index].is_own or isinstance(error, MetricError):
                raise
            notice(f"{methods[index].label} is left out: {error}")
            del runs[index]
    starts = {i: 1 if settings.random_start else methods[i].starts_on(samples.first) for i in runs}
    return [_curve(methods[index], outcomes[index], starts[index]) for index in runs]


@torch.no_grad()
def compare(
    methods: Sequence[Method],
    samples: Samples,
    teacher: Teacher | None,
    protocol: EvaluationSettings,
    race: bool = True,
) -> Comparison:
    """Run all methods on all samples, then time them in turns on the first batch.

    In a `race`, the strongest of the classic solvers also runs from as many starts as a network.
    """
    if samples.count < 2:
        raise InputError(
            f"an interval needs at least 2 test samples; got {samples.count}. To test on all of a "
            "file, add 'scenario.split=[0,0,1]'."
        )
    if not methods:
        raise InputError("there is no method to evaluate")
    methods = [method.with_default(protocol.iterations) for method in methods]
    curves = _curves(methods, samples, protocol, "Comparing")
    if race and not protocol.random_start:  # a network runs from a given start alone
        rivals = _curves(rivals_with_starts(curves), samples, protocol, "Racing")
        place = max((i + 1 for i, c in enumerate(curves) if c.method.kind == "classic"), default=0)
        curves[place:place] = rivals

    chunks = samples.chunks(protocol.batch_size)
    is_pair, strongest, converged = isinstance(samples.example, Observed), None, None
    classic = [c for c in curves if c.method.kind in ("classic", "baseline")]
    if teacher is not None:
        reference, converged = _reference(teacher, samples, chunks)
    elif is_pair and classic:
        best = max(classic, key=lambda curve: curve.ranks[-1])
        reference, strongest = best.values[:, -1], best.method.label
    else:
        reference = np.fmax.reduce([x for c in curves if not c.method.is_value for x in c.finals])

    problem = samples.problem(chunks[0], protocol.dtype).to(protocol.device)
    timed = {
        index: _ready(curve.method, samples, protocol)[0]
        for index, curve in enumerate(curves)
        if not (isinstance(curve.method.run, Solutions) or (is_pair and curve.method.is_value))
    }
    times = _time(timed, problem, protocol.start(problem, chunks[0]), protocol.repeats)
    curves = [dataclasses.replace(c, seconds=times.get(index)) for index, c in enumerate(curves)]
    family, device = Family.of_any(samples.example), str(problem.device)
    return Comparison(
        family,
        teacher,
        reference,
        curves,
        protocol.dtype,
        len(problem),
        device,
        converged,
        strongest,
    )


def _reference(teacher: Teacher, samples: Samples, chunks: Sequence[range]) -> tuple[Floats, Any]:
    """Each sample's reference and, if that is known, whether the teacher converged on it."""
    each = [teacher.reference(samples.with_truth(chunk)) for chunk in progress(chunks, "Reference")]
    objectives, converged = zip(*each, strict=True)
    known = all(flags is not None for flags in converged)
    reference = _failures_as_nan(torch.cat(objectives).numpy())
    return reference, torch.cat(converged).numpy() if known else None


def _time(
    methods: dict[int, Method], problem: Problem, start: Tensor | None, repeats: int
) -> dict[int, Floats]:
    """Each method's median seconds a sample, over interleaved passes."""
    if not (repeats and methods):
        return {}
    problem.objective(problem.random_solution())  # the problem lays its tensors out once, for all
    time_once(next(iter(methods.values())), problem)
    times: dict[int, list[Floats]] = {index: [] for index in methods}
    turns = list(methods) * repeats
    for index in progress(turns, "Timing", lambda i: methods[i].label, timed=True):
        times[index].append(time_once(methods[index], problem, start) / len(problem))
    return {index: np.median(each, 0) for index, each in times.items()}
