"""Constraints that no projection keeps. Wherever solutions are ranked, a feasible one is first."""

import torch
from torch import Tensor

from unfold.core.problem import Problem

_BELOW_ALL = -1e30  # objectives lie within ±1e25
_PENALTY = 10.0  # what a shortfall of 1 costs in training, in sizes of the objective


def shortfall(problem: Problem, solution: Tensor) -> Tensor:
    """How far the worst constraint lies below 0, `[B]`. One that is NaN lies infinitely far."""
    return (-problem.compute_constraints(solution)).nan_to_num(torch.inf, torch.inf).amax(1).relu()


def is_feasible(problem: Problem, solution: Tensor) -> Tensor:
    """Whether a solution in the problem's sets meets its constraints too, `[B]`."""
    if not problem.has_constraints:
        return torch.ones(len(solution), dtype=torch.bool, device=solution.device)
    return shortfall(problem, solution.detach()) <= problem.constraint_tolerance


def credited(problem: Problem, solution: Tensor, objective: Tensor) -> Tensor:
    """The objective, and NaN for an infeasible solution."""
    if not problem.has_constraints:
        return objective
    return objective.where(is_feasible(problem, solution), torch.nan)


def rank_of(problem: Problem, solution: Tensor, objective: Tensor) -> Tensor:
    """The objective of a feasible solution. The others lie below all, in the order of shortfall."""
    if not problem.has_constraints:
        return objective
    short = shortfall(problem, solution.detach())
    is_kept = (short <= problem.constraint_tolerance) | ~objective.isfinite()
    return torch.where(is_kept, objective, _BELOW_ALL * (1 + short.clamp_max(1e6)))


def penalized(problem: Problem, solution: Tensor, objective: Tensor) -> Tensor:
    """What training maximizes: the objective, less a price for each shortfall.

    A positive objective stays positive, so that its logarithm can be the loss.
    """
    if not problem.has_constraints:
        return objective
    factor = 1 + _PENALTY * (-problem.compute_constraints(solution)).relu().sum(1)
    return torch.where(objective > 0, objective / factor, objective * factor)
