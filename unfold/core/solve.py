"""Running a method until each sample converges."""

from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter
from typing import Any

import torch
from torch import Tensor

from unfold.core import checks
from unfold.core.checks import Array, InputError
from unfold.core.constraints import is_feasible
from unfold.core.problem import Problem
from unfold.core.run import Run, full_precision
from unfold.core.solver import Iterative, Solver, as_solver, best_of
from unfold.linalg import choose, map_tensors


@dataclass(frozen=True)
class Result:
    """What `solve` found, with one entry a sample.

    Attributes:
        solution: The last iterate, in its sets and in the problem's units.
        objective: Its objective, `[B]`.
        iterations: How many iterations the sample ran, `[B]`.
        converged: Whether it met the tolerance, `[B]`. Never true with `tolerance=0`.
        failed: Whether it stopped because a step was not finite, from each of its starts, `[B]`.
            Such a sample keeps its last finite iterate, or else its start. One that neither
            converged nor failed ran out of iterations.
        history: The objective at the start and after each iteration, `[B, 1 + iterations run]`.
            A sample that has stopped repeats its last value.
        feasible: Whether the solution meets the problem's `constraints_of`, if it has any, `[B]`.
            The objective of one that does not means nothing.
    """

    solution: Tensor
    objective: Tensor
    iterations: Tensor
    converged: Tensor
    failed: Tensor
    history: Tensor
    feasible: Tensor | None = None

    def padded(self, columns: int) -> "Result":
        """The same with a history of so many columns."""
        reached = torch.arange(columns).clamp_max(self.history.shape[1] - 1)
        return replace(self, history=self.history[:, reached])


@full_precision()
def solve(
    algorithm: Any,
    problem: Problem,
    max_iterations: int = 100,
    tolerance: float = 1e-6,
    start: Array | None = None,
    *,
    starts: int | None = None,
) -> Result:
    """Repeat an algorithm's step until each sample converges.

    Args:
        algorithm: A classic algorithm, or a network, whose layers are followed by plain iterations.
            Any other function from a problem to a solution is called once.
        problem: The batch to solve. A sample that has stopped costs no more work.
        max_iterations: The most iterations for any sample, a network's layers included.
        tolerance: A bound on the algorithm's residual, which for most is the relative change of the
            objective. With 0, exactly `max_iterations` run.
        start: A solution to start from, made feasible first, in place of the default start.
        starts: How many starts run side by side: the default one and the problem's `other_starts`,
            or else random ones. A sample stops when all have converged, and its best is returned.

    Examples:
        One user with the channel (1, 1) and a power of 1.5 gets log2(1 + 2 · 1.5) bit/s/Hz.

        >>> problem = unfold.Beamforming(torch.ones(1, 1, 1, 1, 1, 2), power=1.5)
        >>> unfold.solve(unfold.WMMSE(), problem).objective
        tensor([2.0000])
    """
    checks.count("max_iterations", max_iterations, least=0)
    checks.number("tolerance", tolerance, least=0)
    solver = as_solver(algorithm, starts)
    if start is not None and starts not in (None, 1):
        raise InputError("a given start runs alone; give either start or starts")
    limit = max_iterations if isinstance(solver, Iterative) else 0
    blocks = solver.prepare_blocks(problem, start)
    results = [_iterate(solver, block, given, limit, tolerance) for block, given in blocks]
    columns = max(result.history.shape[1] for result in results)
    return map_tensors(lambda *x: torch.cat(x), *(result.padded(columns) for result in results))


def _iterate(
    solver: Solver, problem: Problem, given: Tensor | None, limit: int, tolerance: float
) -> Result:
    run = Run(solver, problem, given)
    if not isinstance(solver, Iterative):  # its steps are its own matter
        list(run.steps(solver.depth or 0))
    scores = (
        solver.scores(problem, run.state) if given is None else problem.objective(given)[:, None]
    )
    history, before = [solver.leading(problem, run.state, scores)], run.state
    active = torch.arange(len(problem), device=problem.device)
    streak, iterations = torch.zeros_like(active), torch.full_like(active, limit)
    converged, failed = active < 0, ~history[0].isfinite() & (limit == 0)
    finished: list[tuple[Tensor, Tensor]] = []
    spares: list[tuple[Tensor, Tensor]] = []  # the last iterates of starts that failed in the lead
    record = torch.full_like(history[0], -torch.inf)  # their objectives
    for iteration in islice(run.steps(limit), 1, None):
        assert isinstance(solver, Iterative)
        previous, scores = scores, solver.scores(run.problem, run.state)
        value, lost = solver.leading(run.problem, run.state, scores), solver.lost(run.state, scores)
        broken = lost.all(1)
        if tolerance > 0 and iteration >= solver.layers:
            settled = solver.residual(run.problem, run.state, scores, previous) <= tolerance
            streak = (streak + 1) * settled
        stop = broken | (streak >= solver.algorithm.patience)
        stopping = bool(stop.any())
        if stopping and broken.any():
            value = torch.where(broken, best_of(previous), value)
        if scores.shape[1] == previous.shape[1] > 1 and lost.any() and not problem.has_constraints:
            last = best_of(previous.masked_fill(~lost, -torch.inf))
            if (led := (last == best_of(previous)) & (last > record[active])).any():
                record = record.index_copy(0, active[led], last[led])
                spares.append((active[led], _solution(run, before, led)))
        value = torch.maximum(value, record[active]) if spares else value
        history.append(history[-1].index_copy(0, active, value))
        if stopping:
            iterations[active[stop]] = iteration
            converged[active[stop & ~broken]], failed[active[broken]] = True, True
            for leaves, state in ((stop & ~broken, run.state), (broken, before)):
                if leaves.any():
                    finished.append((active[leaves], _solution(run, state, leaves)))
            if stop.all():
                break
            run.keep(~stop)
            scores, active, streak = scores[~stop], active[~stop], streak[~stop]
        before = run.state
    else:
        finished.append((active, given if limit == 0 and given is not None else run.solution()))

    indices, parts = zip(*finished, strict=True)
    solution = parts[0] if len(parts) == 1 else torch.cat(parts)[torch.cat(indices).argsort()]
    for index, spare in spares:
        wins = record[index] == history[-1][index]
        solution = solution.index_copy(0, index, choose(wins, spare, solution[index]))
    if problem.has_constraints:  # a sample that has failed may have another leader
        history[-1] = problem.objective(solution)
    met = is_feasible(problem, solution)
    return Result(
        solution, history[-1], iterations, converged & met, failed, torch.stack(history, 1), met
    )


def _solution(run: Run, state: Any, mask: Tensor) -> Tensor:
    """That of some of the running samples, at a state of them all."""
    if mask.all():
        return run.method.solution(run.problem, state)
    return run.method.solution(run.problem[mask], map_tensors(itemgetter(mask), state))
