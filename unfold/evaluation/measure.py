"""Running every method on the same samples, from the same start, in the same precision."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from unfold.core import Algorithm, Family, InputError, Problem, Unrolled, checks, solve
from unfold.data import Samples, Teacher
from unfold.data.progress import notice, progress

Floats = NDArray[np.float64]
Kind = Literal["trained", "untrained", "classic", "baseline", "bound"]


@dataclass(frozen=True)
class Method:
    """Something to compare: a solver with its number of iterations, or a one-shot function."""

    label: str
    kind: Kind
    run: Algorithm[Any, Any] | Unrolled | Callable[[Any], Tensor]
    iterations: int = 0


@dataclass(frozen=True)
class Curve:
    """A method's results.

    Attributes:
        method: What was run.
        values: Each sample's objective at the start and after each iteration, `[sample, 1 + K]`.
        seconds: The time a sample to return each of these, `[1 + K]`, if it was timed.
        violation: The largest constraint violation of any final solution.
        failures: The samples on which a step was not finite.
    """

    method: Method
    values: Floats
    seconds: Floats | None
    violation: float
    failures: int


@dataclass(frozen=True)
class Protocol:
    """How all methods are run.

    Attributes:
        iterations: Those of the classic solvers.
        dtype: The precision.
        batch_size: None picks one that suits the size of a sample.
        repeats: The timed passes.
        random_start: Whether all iterations begin at one random solution. The reference never does.
    """

    iterations: int = 100
    dtype: torch.dtype = torch.complex64
    batch_size: int | None = None
    repeats: int = 3
    random_start: bool = False

    def __post_init__(self) -> None:
        checks.count("evaluation.iterations", self.iterations)
        checks.count("evaluation.repeats", self.repeats, least=0)
        checks.flag("evaluation.random_start", self.random_start)
        if self.batch_size is not None:
            checks.count("evaluation.batch_size", self.batch_size)

    def start(self, problem: Problem, chunk: range) -> Tensor | None:
        """The start for a chunk of samples."""
        return problem.random_solution(chunk.start) if self.random_start else None


@dataclass(frozen=True)
class Comparison:
    """All methods' curves, beside the teacher's objective on each sample as the reference."""

    family: Family
    teacher: Teacher
    reference: Floats
    curves: list[Curve]
    dtype: torch.dtype
    batch_size: int

    @property
    def networks(self) -> int:
        """How many of the first curves are networks."""
        return sum(isinstance(curve.method.run, Unrolled) for curve in self.curves)

    @property
    def reference_label(self) -> str:
        """The teacher in words."""
        name, limit = type(self.teacher.algorithm).__name__, self.teacher.max_iterations
        return f"converged {name}" if self.teacher.tolerance else f"{limit} {name} iterations"


def methods_for(problem: Problem, iterations: int, network: Unrolled | None = None) -> list[Method]:
    """The network and its untrained twin, and each classic method that fits the problem."""
    family, methods = Family.of(problem), []
    if network is not None:
        network.algorithm.check(problem)
        name = f"{type(network.algorithm).__name__}, {network.layers} layers"
        methods.append(Method(f"trained {name}", "trained", network, network.depth))
        methods.append(Method(f"untrained {name}", "untrained", network.untrained(), network.depth))
    for label, make in family.solvers.items():
        algorithm = make()
        try:
            algorithm.check(problem)
        except InputError as error:
            notice(f"{label} is left out: {error}")
        else:
            methods.append(Method(label, "classic", algorithm, iterations))
    methods += [Method(label, "baseline", run) for label, run in family.baselines.items()]
    return methods + [Method(label, "bound", run) for label, run in family.bounds.items()]


def _values(method: Method, problem: Problem, start: Tensor | None) -> tuple[Tensor, float, int]:
    if isinstance(method.run, Algorithm | Unrolled):
        result = solve(method.run, problem, method.iterations, tolerance=0, start=start)
        reached = torch.arange(method.iterations + 1).clamp_max(result.history.shape[1] - 1)
        violation = float(problem.violation(result.solution).max())
        return result.history[:, reached], violation, int(result.failed.sum())
    output = method.run(problem)
    if method.kind == "bound":
        return output[:, None], 0.0, 0
    return problem.objective(output)[:, None], float(problem.violation(output).max()), 0


def time_once(method: Method, problem: Problem, start: Tensor | None = None) -> Floats:
    """Seconds until a solution after each iteration. No method pays for scoring its iterates."""
    run, clock = method.run, time.perf_counter
    begin = clock()
    if not isinstance(run, Algorithm | Unrolled):
        run(problem)
        return np.array([clock() - begin])
    classic = run.algorithm if isinstance(run, Unrolled) else run
    state, marks = classic.start(problem, start), [clock()]
    for iteration in range(1, method.iterations + 1):
        state = run.advance(problem, state, iteration)
        marks.append(clock())
    classic.solution(problem, state)
    return np.asarray(np.array(marks) - begin + (clock() - marks[-1]))


@torch.no_grad()
def compare(
    methods: Sequence[Method], samples: Samples, teacher: Teacher, protocol: Protocol
) -> Comparison:
    """Run all methods on all samples, then time them in turns on the first batch."""
    if samples.count < 2:
        raise InputError(f"an interval needs at least 2 test samples; got {samples.count}")
    chunks = samples.chunks(protocol.batch_size)
    references, kept = (
        [],
        dict[int, list[tuple[Tensor, float, int]]](enumerate([] for _ in methods)),
    )
    for chunk in progress(chunks, "Comparing"):
        exact = samples.problem(chunk)
        references.append(teacher.answer(exact).objective)
        problem = exact.to(protocol.dtype)
        for index in list(kept):
            try:
                kept[index].append(_values(methods[index], problem, protocol.start(problem, chunk)))
            except InputError as error:
                if methods[index].kind in ("trained", "untrained"):
                    raise
                notice(f"{methods[index].label} is left out: {error}")
                del kept[index]

    problem = samples.problem(chunks[0], protocol.dtype)
    time_once(methods[next(iter(kept))], problem)  # the problem lays its tensors out once, for all
    start = protocol.start(problem, chunks[0])
    times: dict[int, list[Floats]] = {index: [] for index in kept}
    for index in progress(list(kept) * protocol.repeats, "Timing"):
        times[index].append(time_once(methods[index], problem, start) / len(problem))

    curves = []
    for index, parts in kept.items():
        values, violations, failures = zip(*parts, strict=True)
        seconds = np.median(times[index], 0) if protocol.repeats else None
        joined = torch.cat(values).double().numpy()
        curves.append(Curve(methods[index], joined, seconds, max(violations), sum(failures)))
    reference = torch.cat(references).numpy()
    return Comparison(Family.of(problem), teacher, reference, curves, protocol.dtype, len(problem))
