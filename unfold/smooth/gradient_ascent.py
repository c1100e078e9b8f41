"""Projected gradient ascent, on one part after another."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.core import Algorithm, Extrapolation, Knobs, StepSize, extrapolate, scaled
from unfold.core.knobs import Value
from unfold.linalg import safe_divide, safe_sqrt
from unfold.smooth.gradients import steadied, value_and_gradient
from unfold.smooth.problem import SmoothProblem
from unfold.smooth.sets import norm
from unfold.smooth.variables import Parts

_PARTS = 8  # a network is built before it meets a problem, so it has knobs for this many
_STEP = 0.5  # of 0.1 to 2, the best over 10 to 20 steps on surfaces of several sizes


class AscentState(NamedTuple):
    """The last two iterates in the relaxed sets, and each part's r and √Σ‖g‖², `[B, part]`."""

    point: Tensor
    previous: Tensor
    radius: Tensor
    total: Tensor


class GradientAscent(Algorithm[SmoothProblem, AscentState], qualified=True):
    """A projected gradient step on each part x in turn, with the gradient g from autograd.

        y = x + momentum · (x − x_before),    x ← project(y + step_size · r · g(y) / G).

    r is the `radius` of the part's set. At step k, G² is the sum of ‖g‖² so far (AdaGrad's norm),
    and at least k ‖g‖². So the knobs have no unit, and the steps shrink until the iteration
    settles. It is not monotone.

    The i-th part has the knobs `step_size_i` and `momentum_i`. Parts after the eighth share its.
    """

    solves = SmoothProblem
    knobs = tuple(
        knob
        for i in range(1, _PARTS + 1)
        for knob in (StepSize(f"step_size_{i}", _STEP), Extrapolation(f"momentum_{i}"))
    )
    patience = 3

    def start(self, problem: SmoothProblem, solution: Tensor | None) -> AscentState:
        point = problem.default_start() if solution is None else solution
        parts = problem.split_parts(point)
        radius = torch.stack(
            [each.radius(parts[name]) for name, each in problem.variable_sets.items()], 1
        )
        return AscentState(point, point, radius, torch.zeros_like(radius))

    def plain_values(self, iteration: int) -> dict[str, Value]:
        return super().plain_values(iteration) | {"root_of_iteration": iteration**0.5}

    def step_kind(self, iteration: int) -> bool:
        return iteration == 1

    def step(self, problem: SmoothProblem, state: AscentState, knobs: Knobs) -> AscentState:
        parts, before = problem.split_parts(state.point), problem.split_parts(state.previous)
        if knobs.iteration == 1:
            parts = before = problem.off_the_rim(parts)
        totals = []
        for i, (name, each) in enumerate(problem.variable_sets.items()):
            number, allowed = min(i + 1, _PARTS), each.relaxed()
            ahead = extrapolate(parts[name], before[name], knobs.get(f"momentum_{number}", 0.0))
            ahead = ahead if ahead is parts[name] else allowed.project(ahead)
            gradient = _gradient(problem, parts | {name: ahead}, name)
            slope = norm(gradient)
            totals.append(safe_sqrt(state.total[:, i].square() + slope.square()))
            unit = torch.maximum(totals[-1], slope * knobs.root_of_iteration)
            length = knobs.get(f"step_size_{number}", _STEP) * state.radius[:, i]
            parts[name] = allowed.project(ahead + scaled(gradient, safe_divide(length, unit)))
        point = steadied(problem.join_parts(parts))
        return AscentState(point, state.point, state.radius, torch.stack(totals, 1))

    def solution(self, problem: SmoothProblem, state: AscentState) -> Tensor:
        return problem.project(state.point)

    def residual(
        self, problem: SmoothProblem, state: AscentState, objective: Tensor, previous: Tensor
    ) -> Tensor:
        """The relative change of the objective before any rounding, which would hide it."""
        if any(each.relaxed() is not each for each in problem.variable_sets.values()):
            objective, previous = (
                problem.relaxed_objective(problem.split_parts(x)) for x in state[:2]
            )
        return super().residual(problem, state, objective, previous)


def _gradient(problem: SmoothProblem, parts: Parts, name: str) -> Tensor:
    parts = {key: problem.variable_sets[key].nudged(x) for key, x in parts.items()}
    return value_and_gradient(lambda x: problem.relaxed_objective(parts | {name: x}), parts[name])[
        1
    ]
