"""The augmented Lagrangian, through which both solvers meet `constraints_of`.

For constraints c ≥ 0 with multipliers λ and a weight ρ, they climb

    L = f − unit · Σ ((λ − ρ c)₊² − λ²) / (2ρ),    and from time to time renew λ ← (λ − ρ c)₊.

The unit is that of the objective, so λ and ρ have none.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from unfold.core import Knob, Knobs, Value, scaled
from unfold.core.best import Best
from unfold.core.constraints import rank_of
from unfold.smooth.gradients import gradient_by_part
from unfold.smooth.ranges import norm
from unfold.smooth.variables import Parts, VariableProblem

KNOBS = (Knob("penalty", 1.0, "positive"), Knob("dual_step", 1.0, "positive"), Knob("margin", 0.0))
"""Factors on ρ and on the step of λ, and how far inside the constraints a step aims, in percent."""


class Duals(NamedTuple):
    """λ `[B, constraint]`, ρ `[B]`, the unit `[B]`, and the last renewal's largest step over ρ."""

    multipliers: Tensor
    weight: Tensor
    unit: Tensor
    unrest: Tensor

    @classmethod
    def first(cls, problem: VariableProblem, parts: Parts, weight: float) -> "Duals | None":
        """Zero multipliers, if there are constraints. The unit is f's slope times the radii."""
        if not problem.has_constraints:
            return None
        sets, unit = problem.variable_sets, torch.zeros(())
        nudged = {name: sets[name].nudged(part) for name, part in parts.items()}
        for name, part in parts.items():
            slope = norm(gradient_by_part(problem, nudged, name, parts)[1])
            unit = unit + slope * sets[name].radius(part)
        unit, none = unit.where(unit > 0, 1), torch.zeros_like(problem.relaxed_constraints(parts))
        return cls(none, torch.full_like(unit, weight), unit, torch.full_like(unit, torch.inf))

    def pulls(self, values: Tensor, knobs: Knobs) -> Tensor:
        """(λ − ρ c)₊, for the constraints' values less the margin."""
        weight = self.weight[:, None] * knobs.get("penalty", 1.0)
        margin = knobs.get("inset", 0.0) + knobs.get("margin", 0.0) / 100
        return (self.multipliers - weight * (values - margin)).relu()

    def is_moving(self, problem: VariableProblem) -> Tensor:
        """Where the multipliers have yet to settle, `[B]`."""
        return self.unrest > 0.3 * problem.constraint_tolerance

    def renewed(self, values: Tensor, knobs: Knobs, share: Value = 1.0) -> "Duals":
        """After a share of the step of λ, at the constraints' values there."""
        step = (self.pulls(values, knobs) - self.multipliers).nan_to_num(0, 0, 0)
        multipliers = (self.multipliers + scaled(step, share * knobs.get("dual_step", 1.0))).relu()
        return self._replace(multipliers=multipliers, unrest=step.abs().amax(1) / self.weight)


class Lagrangian:
    """A problem with L in place of its `relaxed_objective`."""

    def __init__(self, problem: VariableProblem, duals: Duals, knobs: Knobs) -> None:
        self.problem, self.duals, self.knobs = problem, duals, knobs

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem, name)

    def relaxed_objective(self, parts: Parts) -> Tensor:
        """L `[B]`."""
        duals, values = self.duals, self.problem.relaxed_constraints(parts)
        squares = (duals.pulls(values, self.knobs).square() - duals.multipliers.square()).sum(1)
        weight = 2 * duals.weight * self.knobs.get("penalty", 1.0)
        return self.problem.relaxed_objective(parts) - duals.unit * squares / weight


def augmented(problem: Any, duals: Duals | None, knobs: Knobs) -> Any:
    """The problem whose `relaxed_objective` a step climbs."""
    return problem if duals is None else Lagrangian(problem, duals, knobs)


def best_after(problem: VariableProblem, best: Best | None, solution: Tensor) -> Best:
    """The best solution so far, by `rank_of`."""
    rank = rank_of(problem, solution, problem.objective(solution))
    return Best(solution, rank) if best is None else best.after(solution, rank)
