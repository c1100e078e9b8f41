"""Projected gradient ascent, on one part after another."""

import warnings
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor

from unfold.core import (
    Algorithm,
    Extrapolation,
    Knob,
    Knobs,
    StepSize,
    Value,
    checks,
    extrapolate,
    scaled,
)
from unfold.core.best import Best
from unfold.linalg import choose, exporting, safe_sqrt, squared_norm, unless
from unfold.smooth.constraints import KNOBS, Duals, augmented, best_after
from unfold.smooth.gradients import gradient_by_part, steadied
from unfold.smooth.problem import SmoothProblem
from unfold.smooth.projections import rounds_back
from unfold.smooth.ranges import peak, surely_finite, surely_ordinary, unit_near
from unfold.smooth.sets import Set

_PARTS = 8  # a network is built before it meets a problem, so it has knobs for this many
_STEP = 0.5  # of 0.1 to 2, the best over 10 to 20 steps on surfaces of several sizes
_WEIGHT, _DUAL_SHARE, _MARGIN = 5.0, 0.1, 0.03  # ρ, λ's step, and the first aim inside
_REGAIN, _LEAST_SHARE = 1.25, 1e-6  # of a step that has been shortened


def _knobs(step_size: float) -> tuple[Knob, ...]:
    each = (
        (StepSize(f"step_size_{i}", step_size), Extrapolation(f"momentum_{i}"))
        for i in range(1, _PARTS + 1)
    )
    return (*chain(*each), *KNOBS)


class AscentState(NamedTuple):
    """Where `GradientAscent` stands.

    Attributes:
        point: The iterate, in the relaxed sets. Its objective is not known yet.
        previous: The one before.
        radius: Each part's r, `[B, part]`.
        total: Each part's √Σ‖g‖², `[B, part]`.
        safe: The last point at which the objective and its gradient were finite.
        share: The factor on the steps, `[B]`, which is 1 until one has failed.
        duals: The multipliers, if there are constraints.
        best: The best solution so far, if it is kept.
    """

    point: Tensor
    previous: Tensor
    radius: Tensor
    total: Tensor
    safe: Tensor
    share: Tensor
    duals: Duals | None = None
    best: Best | None = None


class GradientAscent(Algorithm[SmoothProblem, AscentState], qualified=True):
    """A projected gradient step on each part x in turn, with the gradient g from autograd.

        y = x + momentum · (x − x_before),    x ← project(y + step_size · r · g(y) / G).

    r is the `radius` of the part's set. At step k, G² is the sum of ‖g‖² so far (AdaGrad's norm),
    and at least k ‖g‖². So the knobs have no unit, and the steps shrink until the iteration
    settles. It is not monotone. Where the objective or its gradient is not finite, it goes half the
    way back to the last point where both were, and halves its steps for a while.

    The i-th part has the knobs `step_size_i` and `momentum_i`. Parts after the eighth share its.
    With constraints it climbs their augmented Lagrangian, and renews the multipliers in each step.

    Args:
        step_size: The plain value of each `step_size_i`: the first step's length, in radii.
        keep_best: Return the best iterate and not the last. With constraints it always does.
    """

    solves = SmoothProblem
    knobs = _knobs(_STEP)
    later_knobs = tuple(knob.name for knob in KNOBS)
    patience = 3
    scores_for = None
    step_size, keep_best = _STEP, False  # for a module that an earlier release has stored

    def __init__(self, step_size: float = _STEP, keep_best: bool = False) -> None:
        super().__init__()
        self.keep_best = checks.flag("keep_best", keep_best)
        self.step_size = checks.number("step_size", step_size, least=1e-12)
        if step_size != _STEP:  # or else those of a subclass hold
            self.knobs = _knobs(step_size)

    def spec(self) -> dict[str, Any]:
        """Without the defaults, so that stored runs and caches keep their names."""
        usual = {"step_size": _STEP, "keep_best": False}.items()
        return {key: x for key, x in super().spec().items() if (key, x) not in usual}

    def start(self, problem: SmoothProblem, solution: Tensor | None) -> AscentState:
        point = problem.default_start() if solution is None else solution
        parts, sets = problem.split_parts(point), problem.variable_sets
        radius = torch.stack([sets[name].radius(part) for name, part in parts.items()], 1)
        share = torch.ones_like(radius[:, 0])
        duals = Duals.first(problem, parts, _WEIGHT)
        best = best_after(problem, None, point) if duals or self.keep_best else None
        return AscentState(
            point, point, radius, torch.zeros_like(radius), point, share, duals, best
        )

    def plain_values(self, iteration: int) -> dict[str, Value]:
        return super().plain_values(iteration) | {
            "root_of_iteration": iteration**0.5,
            "inset": _MARGIN / iteration,
        }

    def step_kind(self, iteration: int) -> bool:
        return iteration == 1

    def step(self, problem: SmoothProblem, state: AscentState, knobs: Knobs) -> AscentState:
        moved = self._ascend(augmented(problem, state.duals, knobs), state, knobs)
        if state.duals is not None:
            values = problem.relaxed_constraints(problem.split_parts(moved.point))
            moved = moved._replace(duals=state.duals.renewed(values, knobs, _DUAL_SHARE))
        if state.best is not None:
            moved = moved._replace(
                best=best_after(problem, state.best, problem.project(moved.point))
            )
        return moved

    def _ascend(self, problem: SmoothProblem, state: AscentState, knobs: Knobs) -> AscentState:
        parts, before = problem.split_parts(state.point), problem.split_parts(state.previous)
        if knobs.iteration == 1:
            parts = before = problem.off_the_rim(parts)
        totals, values, points, radii = [], [], [], state.radius * state.share[:, None]
        sets, spare = problem.variable_sets, problem.split_parts(state.safe)
        for i, (name, each) in enumerate(sets.items()):
            number, allowed = min(i + 1, _PARTS), each.relaxed()
            ahead = extrapolate(parts[name], before[name], knobs.get(f"momentum_{number}", 0.0))
            ahead = ahead if ahead is parts[name] else allowed.project(ahead)
            parts = parts | {name: ahead}
            nudged = {key: sets[key].nudged(x) for key, x in parts.items()}
            value, gradient = gradient_by_part(problem, nudged, name, spare)
            direction, total = _normalized(gradient, state.total[:, i], knobs.root_of_iteration)
            if nudged[name] is not ahead and knobs.iteration > 1:
                # A slope far above all before may come from a barrier that the nudge hides.
                mild, known = total <= 2 * state.total[:, i], (problem.join_parts(parts), value)
                value = unless(mild, partial(_valued, problem), known)[1]
            length = knobs.get(f"step_size_{number}", _STEP) * radii[:, i]
            parts[name] = allowed.project(ahead + scaled(direction, length))
            totals.append(total)
            values.append(value)
            points.append(nudged)
        share = (_REGAIN * state.share).clamp_max(1)
        point, safe = steadied(problem.join_parts(parts), knobs), problem.join_parts(points[0])
        moved = AscentState(
            point, state.point, state.radius, torch.stack(totals, 1), safe, share, *state[6:]
        )
        if surely_finite(*values):
            return moved
        finite = torch.stack(values, 1).isfinite()
        if knobs.iteration == 1:  # from a start that is not finite, there is no way back
            state = state._replace(share=state.share * finite[:, 0])
        return unless(finite.all(1), lambda x: _back(problem, state, x.point), moved)

    def solution(self, problem: SmoothProblem, state: AscentState) -> Tensor:
        return _finite_solution(problem, state)[0]

    def iterate(self, problem: SmoothProblem, state: AscentState) -> Tensor:
        return _finite_solution(problem, state._replace(best=None))[0]

    def score(self, problem: SmoothProblem, state: AscentState) -> Tensor:
        solution, value = _finite_solution(problem, state)
        return problem.objective(solution) if value is None else value

    def residual(
        self, problem: SmoothProblem, state: AscentState, objective: Tensor, previous: Tensor
    ) -> Tensor:
        """The relative change of the objective before any rounding, which would hide it.

        A small change proves nothing while the steps are shortened, or a set undoes them.
        """
        if state.best or any(each.relaxed() is not each for each in problem.variable_sets.values()):
            objective = problem.relaxed_objective(problem.split_parts(state.point))
            previous = problem.relaxed_objective(problem.split_parts(state.previous))
        held = state.share < 1
        if state.duals is not None:
            held = held | state.duals.is_moving(problem)
        for name, each in problem.variable_sets.items():
            if not type(each.relaxed()).__module__.startswith("unfold."):
                held |= _too_coarse(each.relaxed(), problem.split_parts(state.point)[name])
        return super().residual(problem, state, objective, previous).masked_fill(held, torch.inf)

    def is_stuck(self, state: AscentState) -> Tensor:
        return state.share < _LEAST_SHARE


def _normalized(gradient: Tensor, total: Tensor, root: Value) -> tuple[Tensor, Tensor]:
    """The direction g / G and the next √Σ‖g‖², given the last one and √k."""

    def divided(gradient: Tensor, total: Tensor) -> tuple[Tensor, Tensor]:
        square = squared_norm(gradient[..., None].flatten(1))
        summed = total.square() + square
        bound = torch.maximum(summed, square * root**2)
        return scaled(gradient, bound.where(bound > 0, torch.inf).rsqrt()), safe_sqrt(summed)

    if not exporting():
        direction, summed = divided(gradient, total)
        if surely_ordinary(summed):
            return direction, summed
    unit = unit_near(torch.maximum(peak(gradient), total))
    direction, summed = divided(scaled(gradient, 1 / unit), total / unit)
    return direction, summed * unit


def _valued(problem: SmoothProblem, known: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    """A point, with its objective in place of an estimate."""
    return known[0], problem.relaxed_objective(problem.split_parts(known[0]))


def _back(problem: SmoothProblem, state: AscentState, failed: Tensor) -> AscentState:
    """The state half the way back from a point that has failed, and without momentum."""
    parts, sets = problem.split_parts((state.safe + failed) / 2), problem.variable_sets
    point = problem.join_parts({name: sets[name].relaxed().project(parts[name]) for name in sets})
    return state._replace(point=point, previous=point, share=state.share / 2)


def _finite_solution(problem: SmoothProblem, state: AscentState) -> tuple[Tensor, Tensor | None]:
    """The iterate or else the safe point, and its objective if that is known by then."""
    if state.best is not None:
        return state.best.point, None
    solution = problem.project(state.point)
    value = problem.objective(solution)
    if surely_finite(value):
        return solution, value
    return choose(value.isfinite(), solution, problem.project(state.safe)), None


def _too_coarse(allowed: Set, part: Tensor) -> Tensor:
    """Where a set has several members, but rounds a tenth of a step back, `[B]`. It warns."""
    coarse = rounds_back(allowed, part, 0.1) & ~rounds_back(allowed, part, 100)
    if coarse.any():
        warnings.warn(
            f"{type(allowed).__name__}.project rounds the steps of GradientAscent back, so it "
            "cannot converge. Give the set a relaxed() that is continuous, or use LBFGS.",
            stacklevel=2,
        )
    return coarse
