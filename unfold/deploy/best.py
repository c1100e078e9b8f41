"""The best solution that unfold can find, as a harder yardstick than one solver from one start."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from unfold.core import Family, InputError, Problem, Result, checks, solve
from unfold.core.checks import a_kind
from unfold.core.constraints import credited, rank_of
from unfold.core.observed import require_truth
from unfold.core.run import full_precision
from unfold.core.starts import ranked
from unfold.data.teacher import Answer, Teacher
from unfold.deploy.saved import load_pretrained, pretrained_file
from unfold.linalg import choose

_SPRINT, _POLISH = 25, 150  # iterations: from every start, and then from each race's winner


@torch.no_grad()
@full_precision()
def best_known(problem: Problem, starts: int = 16) -> Result:
    """Each sample's best result over its family's strongest solvers and several starts.

    The teacher runs as it does for a report, so the result is never worse. The family's strongest
    solver and its general networks then race from all starts, and the winner of each race is
    polished. This is a lower bound on the optimum, and no proof of it.

    Args:
        problem: A problem of any family that has a solver.
        starts: How many starts there are in each race.

    Returns:
        For each sample, the result of the run that won.

    Examples:
        >>> from unfold.beamforming import Rayleigh
        >>> problem = Rayleigh(users=3, tx=2, power=1000).problem(range(4))
        >>> wmmse = unfold.solve(unfold.WMMSE(), problem).objective
        >>> bool(unfold.best_known(problem, starts=4).objective.mean() > wmmse.mean())
        True
    """
    teacher = _teacher(problem)
    family, starts = Family.of(problem), checks.count("starts", starts)
    solver = teacher.algorithm if family.strongest is None else family.strongest()
    best = solve(teacher.algorithm, problem, teacher.max_iterations, teacher.tolerance)
    tolerance = max(1e-9, 2 * torch.finfo(problem.dtype).eps)
    limit = teacher.max_iterations if teacher.tolerance else _POLISH
    for start in (best.solution, *_winners(problem, solver, family, starts)):
        # The solver need not be monotone, so the start counts too.
        for iterations in (0, limit):
            best = _better(
                problem,
                best,
                solve(solver, problem, iterations, tolerance, _finite(problem, start)),
            )
    for other in (make() for make in family.also_strong):
        for start in (solve(other, problem, _SPRINT, 1e-5, starts=starts).solution, best.solution):
            best = _better(
                problem, best, solve(other, problem, limit, tolerance, _finite(problem, start))
            )
    for last_try in family.last_tries:
        start = last_try(problem, _finite(problem, best.solution))
        best = _better(problem, best, solve(solver, problem, 0, start=_finite(problem, start)))
    return best


def _winners(problem: Problem, solver: Any, family: Family, count: int) -> Iterator[Tensor]:
    yield solve(solver, problem, _SPRINT, 1e-5, starts=count).solution
    for name in family.general_networks:
        network = load_pretrained(name)
        network.starts, network.prune_after = count if network.starts > 1 else 1, []
        network.watch, network.extra_iterations = None, 0
        yield network(problem)


def _finite(problem: Problem, start: Tensor) -> Tensor:
    """A start that `solve` takes, even if the run that gave it has failed on some samples."""
    finite = start.isfinite().reshape(len(start), -1).all(1)
    return start if finite.all() else choose(finite, start, problem.seeded_solution())


def _better(problem: Problem, first: Result, second: Result) -> Result:
    columns = max(first.history.shape[1], second.history.shape[1])
    old, new = (ranked(rank_of(problem, x.solution, x.objective)) for x in (first, second))
    return choose(new > old, second.padded(columns), first.padded(columns))


def _teacher(problem: Problem, cache: Path | None = None) -> Teacher:
    require_truth(problem)
    teacher = Teacher.of(problem, cache=cache)
    if teacher is None:
        raise InputError(f"{a_kind(problem)} has no solver to find the best known with")
    return teacher


@dataclass(frozen=True)
class BestKnown(Teacher):
    """`best_known` as the reference of a report. It is cached as a teacher's answers are."""

    networks: str = ""

    @classmethod
    def for_problem(cls, problem: Problem, cache: Path | None = None) -> "BestKnown":
        """The reference for a problem's family."""
        teacher = _teacher(problem, cache)
        files = map(pretrained_file, Family.of(problem).general_networks)
        digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
        return cls(**vars(teacher), networks=digest)

    @property
    def label(self) -> str:
        return "the best known"

    def solved(self, problem: Problem) -> Answer:
        result = best_known(problem)
        return Answer(result.solution, credited(problem, result.solution, result.objective))

    def _identity(self) -> list[Any]:
        return [*super()._identity(), "best known", _SPRINT, _POLISH, self.networks]
