"""The one loop that runs every algorithm to convergence."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import torch
from torch import Tensor

from unfold.core import checks
from unfold.core.algorithm import Algorithm
from unfold.core.checks import Array, InputError
from unfold.core.problem import Problem
from unfold.core.scoring import objective_at
from unfold.core.unrolled import Unrolled
from unfold.linalg import map_tensors


@dataclass(frozen=True)
class Result:
    """What `solve` found, with one entry a sample.

    Attributes:
        solution: The last iterate, feasible and in the problem's units.
        objective: Its objective, `[B]`.
        iterations: How many iterations the sample ran, `[B]`.
        converged: Whether it met the tolerance, `[B]`. Never true with `tolerance=0`.
        failed: Whether it stopped because a step was not finite, `[B]`. Such a sample keeps its
            last finite iterate. One that neither converged nor failed ran out of iterations.
        history: The objective at the start and after each iteration, `[B, 1 + iterations run]`.
            A sample that has stopped repeats its last value.
    """

    solution: Tensor
    objective: Tensor
    iterations: Tensor
    converged: Tensor
    failed: Tensor
    history: Tensor


def solve(
    algorithm: Algorithm[Any, Any] | Unrolled,
    problem: Problem,
    max_iterations: int = 100,
    tolerance: float = 1e-6,
    start: Array | None = None,
) -> Result:
    """Repeat an algorithm's step until each sample converges.

    Args:
        algorithm: A classic algorithm, or a network, whose layers are followed by plain iterations.
        problem: The batch to solve. A sample that has stopped costs no more work.
        max_iterations: The most iterations for any sample, a network's layers included.
        tolerance: A bound on the algorithm's residual, which for most is the relative change of the
            objective. With 0, exactly `max_iterations` run.
        start: A solution to start from, made feasible first, in place of the default start.
    """
    checks.count("max_iterations", max_iterations, least=0)
    checks.number("tolerance", tolerance, least=0)
    if not isinstance(algorithm, Algorithm | Unrolled):
        raise InputError(f"algorithm must be an instance, such as WMMSE(); got {algorithm!r:.60}")
    classic = algorithm.algorithm if isinstance(algorithm, Unrolled) else algorithm
    results = [
        _iterate(algorithm, classic, block, given, max_iterations, tolerance)
        for block, given in algorithm.prepare_blocks(problem, start)
    ]
    columns = torch.arange(max(result.history.shape[1] for result in results))
    padded = (
        replace(result, history=result.history[:, columns.clamp_max(result.history.shape[1] - 1)])
        for result in results
    )
    return map_tensors(lambda *parts: torch.cat(parts), *padded)


def _iterate(
    algorithm: Algorithm[Any, Any] | Unrolled,
    classic: Algorithm[Any, Any],
    problem: Problem,
    given: Tensor | None,
    max_iterations: int,
    tolerance: float,
) -> Result:
    layers = algorithm.layers if isinstance(algorithm, Unrolled) else 0
    state = algorithm.start(problem, given)

    def leader(state: Any) -> Any:
        return algorithm.leader(problem, state) if isinstance(algorithm, Unrolled) else state

    if given is None:
        objective = objective_at(classic, problem, leader(state))
    else:
        objective = problem.objective(given)

    history = [objective]
    active = torch.arange(len(problem), device=problem.device)
    streak, iterations = torch.zeros_like(active), torch.full_like(active, max_iterations)
    converged, failed = active < 0, active < 0
    finished: list[tuple[Tensor, Tensor]] = []
    for iteration in range(1, max_iterations + 1):
        moved = algorithm.advance(problem, state, iteration)
        best = leader(moved)
        value = objective_at(classic, problem, best)
        broken = ~value.isfinite()
        if tolerance > 0 and iteration >= layers:
            streak = (streak + 1) * (classic.residual(problem, best, value, objective) <= tolerance)
        stop = broken | (streak >= classic.patience)
        stopping = bool(stop.any())
        if stopping and broken.any():
            value = torch.where(broken, objective, value)
        before, state, objective = state, moved, value
        history.append(history[-1].index_copy(0, active, objective))
        if stopping:
            iterations[active[stop]] = iteration
            converged[active[stop & ~broken]], failed[active[broken]] = True, True
            for leaves, last in ((stop & ~broken, state), (broken, before)):
                if leaves.any():
                    part = problem if leaves.all() else problem[leaves]
                    kept = last if leaves.all() else map_tensors(itemgetter(leaves), last)
                    finished.append((active[leaves], algorithm.solution(part, kept)))
            if stop.all():
                break
            problem = problem[~stop]
            remaining = map_tensors(itemgetter(~stop), (state, objective, active, streak))
            state, objective, active, streak = remaining
    else:
        unmoved = given if max_iterations == 0 else None
        finished.append(
            (active, algorithm.solution(problem, state) if unmoved is None else unmoved)
        )

    indices, parts = zip(*finished, strict=True)
    solution = parts[0] if len(parts) == 1 else torch.cat(parts)[torch.cat(indices).argsort()]
    return Result(solution, history[-1], iterations, converged, failed, torch.stack(history, 1))
