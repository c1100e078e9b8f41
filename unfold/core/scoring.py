"""The objective of a state: an algorithm's cheaper `score` where that is known to equal it."""

from functools import cache
from typing import Any

from torch import Tensor

from unfold.core.algorithm import Algorithm
from unfold.core.constraints import rank_of
from unfold.core.problem import Problem


def objective_at(algorithm: Algorithm[Any, Any], problem: Problem, state: Any) -> Tensor:
    """The problem's own objective `[B]` of the solution that a state stands for."""
    if score_holds(type(algorithm), type(problem)):
        return algorithm.score(problem, state)
    return problem.objective(algorithm.solution(problem, state))


def rank_at(algorithm: Algorithm[Any, Any], problem: Problem, state: Any) -> Tensor:
    """The same for ranking, where a feasible solution comes first."""
    objective = objective_at(algorithm, problem, state)
    if not problem.has_constraints:
        return objective
    return rank_of(problem, algorithm.solution(problem, state), objective)


@cache
def score_holds(algorithm: type[Algorithm[Any, Any]], problem: type[Problem]) -> bool:
    """Whether an algorithm's `score` was written for this objective."""
    return algorithm.scores_for is None or problem.has_objective_of(algorithm.scores_for)
