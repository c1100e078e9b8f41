"""Batched L-BFGS, the quasi-Newton method with a limited memory."""

from functools import partial
from typing import NamedTuple, cast

import torch
from torch import Tensor

from unfold.core import Algorithm, Knobs, StepSize, Value, checks, scaled
from unfold.core.best import Best
from unfold.core.gradients import value_and_gradient
from unfold.core.starts import ranked
from unfold.linalg import (
    choose,
    exporting,
    inner,
    positive,
    safe_divide,
    safe_sqrt,
    squared_norm,
    tiny,
    unless,
)
from unfold.smooth.constraints import KNOBS, Duals, augmented, best_after
from unfold.smooth.gradients import gradient_by_part, where_finite
from unfold.smooth.ranges import norm, peak, surely_ordinary, unit_near
from unfold.smooth.sets import Free, Set
from unfold.smooth.variables import Parts, VariableProblem

_FIRST_STEP = 0.1  # for each free number, whose natural size is 1
_ROUND, _WEIGHT = 20, 10.0  # iterations between two renewals of λ, and the first ρ
_STALLED = 1e-4  # a relative gain
_LEAST_COSINE = 1e-6  # between s and y: below it, their curvature is rounding error


class Chart(NamedTuple):
    """The start, a point near it that gives each part its unit, and each part's share of z."""

    start: Tensor
    units: Tensor
    widths: tuple[int, ...]

    def parts(self, problem: VariableProblem, free: Tensor) -> Parts:
        """The parts that free numbers `[B, n]` stand for."""
        starts, pieces = problem.split_parts(self.units), free.split(list(self.widths), 1)
        return {
            name: allowed.relaxed().from_free(piece, starts[name])
            for (name, allowed), piece in zip(problem.variable_sets.items(), pieces, strict=True)
        }

    def point(self, problem: VariableProblem, free: Tensor, unit: Tensor, spare: Tensor) -> "Point":
        """The objective and its gradient there, as `where_finite` gives them."""

        def objective(free: Tensor) -> Tensor:
            return problem.relaxed_objective(self.parts(problem, free)) / unit

        return Point(free, *where_finite(lambda z: value_and_gradient(objective, z), free, spare))


class Point(NamedTuple):
    """Free numbers z `[B, n]`, the objective f `[B]` there, and its gradient g `[B, n]`."""

    free: Tensor
    value: Tensor
    gradient: Tensor


class LBFGSState(NamedTuple):
    """Where `LBFGS` stands, and what it knows of the curvature.

    Attributes:
        now: The best point so far.
        moves: The last steps s, oldest first, `[B, memory, n]`. Each pair is scaled to s·y = 1.
        changes: How the gradient fell along each, y.
        scale: The diagonal H₀ of the inverse Hessian's first guess, `[B, n]`.
        length: The share of the quasi-Newton step to try next, `[B]`.
        gain: The last rise of the objective, `[B]`.
        chart: From free numbers to parts.
        first_value: The objective at the start, or at the first point if that is higher, `[B]`.
        unit: That of the objective in all of these, `[B]`. It keeps their squares in range.
        duals: The multipliers, if there are constraints. The objective is then their Lagrangian.
        best: The best solution so far, in that case.
    """

    now: Point
    moves: Tensor
    changes: Tensor
    scale: Tensor
    length: Tensor
    gain: Tensor
    chart: Chart
    first_value: Tensor
    unit: Tensor
    duals: Duals | None = None
    best: Best | None = None


class LBFGS(Algorithm[VariableProblem, LBFGSState], qualified=True):
    """A quasi-Newton ascent on any `SmoothProblem`, `Beamforming` or `Downlink`.

    It moves free real numbers z, which each set maps onto its members. An iteration takes one
    gradient, at z + length · step_size · H g, and goes there if the objective does not fall.
    Otherwise the next one tries a shorter step. So it is monotone, until phases are rounded.

    Each part is measured in the unit of its set or its start, and H learns a scale for each part.
    So neither the unit of the objective nor that of a part matters.

    With constraints it climbs their augmented Lagrangian, and returns the best solution so far.
    Every twentieth iteration then renews the multipliers.

    Args:
        memory: How many of the last steps make up the inverse Hessian H.
    """

    solves = VariableProblem
    knobs = (StepSize(), *KNOBS)
    later_knobs = tuple(knob.name for knob in KNOBS)
    patience = 10  # a step that is tried and not taken changes nothing either

    def __init__(self, memory: int = 10) -> None:
        super().__init__()
        self.memory = checks.count("memory", memory)

    def start(self, problem: VariableProblem, solution: Tensor | None) -> LBFGSState:
        start = problem.default_start() if solution is None else solution
        parts = problem.off_the_rim(problem.split_parts(start))
        free = [each.relaxed().to_free(parts[name]) for name, each in problem.variable_sets.items()]
        chart = Chart(start, problem.join_parts(parts), tuple(int(z.shape[1]) for z in free))
        value, z = problem.objective(start), torch.cat(free, 1)
        unit = unit_near(value.abs().nan_to_num(0, 0))
        duals = Duals.first(problem, parts, _WEIGHT)
        best = duals and best_after(problem, None, start)
        now = chart.point(augmented(problem, duals, Knobs({})), z, unit, z)
        none = torch.zeros_like(z)[:, None].expand(-1, self.memory, -1)
        one, to_beat = torch.ones_like(value), torch.maximum(ranked(value) / unit, now.value)
        state = _in_new_unit(
            LBFGSState(now, none, none, z, one, one, chart, to_beat, unit, duals, best)
        )
        first = torch.full_like(z, _FIRST_STEP * sum(chart.widths) ** 0.5)
        slope = safe_sqrt(squared_norm(state.now.gradient))
        return state._replace(scale=safe_divide(first, slope[:, None]))

    def plain_values(self, iteration: int) -> dict[str, Value]:
        """`probe` runs through its lengths within the patience."""
        return super().plain_values(iteration) | {
            "probe": 4.0 ** -(iteration % 6),
            "renew": float(iteration % _ROUND == 0),
        }

    def step(self, problem: VariableProblem, state: LBFGSState, knobs: Knobs) -> LBFGSState:
        if state.duals is None:
            return self._ascend(problem, state, knobs)
        is_due = torch.zeros_like(state.gain) + knobs.renew > 0
        if isinstance(knobs.penalty, Tensor) or exporting() or is_due.any():  # layers change L
            state = _renewed(problem, state, knobs, is_due)
        state = self._ascend(augmented(problem, state.duals, knobs), state, knobs)
        return state._replace(best=best_after(problem, state.best, _reached(problem, state)))

    def _ascend(self, problem: VariableProblem, state: LBFGSState, knobs: Knobs) -> LBFGSState:
        now = state.now
        move = scaled(_direction(state), state.length * knobs.step_size)
        reach = squared_norm(now.free).clamp_min(int(move.shape[1]))  # 1 an entry, or z's own size
        move = scaled(move, (squared_norm(move) / reach).clamp_min(1).rsqrt())
        trial = state.chart.point(problem, now.free + move, state.unit, now.free)
        finite = trial.value > -torch.inf
        taken = finite & (trial.value >= now.value)

        # A step that is not taken tells the curvature all the same.
        change = choose(finite, now.gradient - trial.gradient, torch.zeros_like(move))
        curvature = inner(move, change)
        curved = curvature > _LEAST_COSINE * safe_sqrt(squared_norm(move) * squared_norm(change))
        root = safe_sqrt(torch.where(curved, curvature, 0.0))[:, None, None]
        moves = torch.cat([state.moves[:, 1:], safe_divide(move[:, None], root)], 1)
        changes = torch.cat([state.changes[:, 1:], safe_divide(change[:, None], root)], 1)
        learned = moves, changes, _first_guess(moves, changes, state.chart.widths)
        moves, changes, scale = choose(curved, learned, (state.moves, state.changes, state.scale))

        # Without a new curvature the direction stays, and its length alone must adapt.
        longer = torch.where(curved, 1.0, 2 * state.length).clamp_max(tiny(move) ** -0.5)
        shorter = torch.where(curved, state.length / 2, state.length / 4)
        best = choose(taken, trial, now)
        if any(map(_is_projected, problem.variable_sets.values())):
            rising = best.value - now.value > _STALLED * best.value.abs()
            best = unless(rising, partial(_probed, problem, state, knobs.get("probe", 1.0)), best)
        length, gain = torch.where(taken, longer, shorter), best.value - now.value
        moved = LBFGSState(best, moves, changes, scale, length, gain, *state[6:])
        return moved if surely_ordinary(best.value.abs()) else _in_new_unit(moved)

    def solution(self, problem: VariableProblem, state: LBFGSState) -> Tensor:
        """The free numbers begin a little inside their sets. The start holds until it is beaten."""
        if state.best is not None:
            return state.best.point
        return choose(
            state.now.value <= state.first_value, state.chart.start, _reached(problem, state)
        )

    def iterate(self, problem: VariableProblem, state: LBFGSState) -> Tensor:
        return _reached(problem, state)

    def residual(
        self, problem: VariableProblem, state: LBFGSState, objective: Tensor, previous: Tensor
    ) -> Tensor:
        """The relative rise of the objective, before any rounding."""
        rise = state.gain / positive(state.now.value.abs())
        return rise.masked_fill(state.duals.is_moving(problem), torch.inf) if state.duals else rise

    def is_stuck(self, state: LBFGSState) -> Tensor:
        """Where f or g is not finite at the first point."""
        return state.now.value == -torch.inf


def _reached(problem: VariableProblem, state: LBFGSState) -> Tensor:
    return problem.project(problem.join_parts(state.chart.parts(problem, state.now.free)))


def _renewed(problem: VariableProblem, state: LBFGSState, knobs: Knobs, due: Tensor) -> LBFGSState:
    """The state with the next multipliers where they are `due`, and with L as these knobs make it.

    The weight grows where the multipliers settle slowly.
    """
    old, free = cast(Duals, state.duals), state.now.free
    new = old.renewed(problem.relaxed_constraints(state.chart.parts(problem, free)), knobs)
    is_slow = (new.unrest > old.unrest / 2) & new.is_moving(problem)
    heaviest = 20 * new.multipliers.amax(1).clamp_min(0.1)  # beyond it, L is needlessly steep
    weight = torch.where(is_slow, 2 * old.weight, old.weight).minimum(heaviest)
    duals = choose(due, new._replace(weight=weight), old)
    now = state.chart.point(augmented(problem, duals, knobs), free, state.unit, free)
    return state._replace(now=now, duals=duals, length=state.length.where(~due, 1))


def _is_projected(each: Set) -> bool:
    """Whether a projection maps free numbers onto it. That is flat beyond the rim."""
    return type(each.relaxed()).from_free is Set.from_free and type(each) is not Free


def _probed(problem: VariableProblem, state: LBFGSState, length: Value, now: Point) -> Point:
    """A point, or a projected gradient step from it if that is better. This leaves a rim."""
    chart, sets = state.chart, problem.variable_sets
    parts, starts = chart.parts(problem, now.free), problem.split_parts(chart.units)
    pieces = dict(zip(sets, now.free.split(list(chart.widths), 1), strict=True))
    for name in (name for name in sets if _is_projected(sets[name])):
        allowed = sets[name].relaxed()
        gradient = gradient_by_part(problem, parts, name, starts)[1]
        gradient = scaled(gradient, 1 / unit_near(peak(gradient)))
        reach = length * safe_divide(allowed.radius(starts[name]), norm(gradient))
        pieces[name] = allowed.in_free_units(parts[name] + scaled(gradient, reach), starts[name])
    trial = chart.point(problem, torch.cat(list(pieces.values()), 1), state.unit, now.free)
    return choose((trial.value > now.value) & now.value.isfinite(), trial, now)


def _in_new_unit(state: LBFGSState) -> LBFGSState:
    """The same state, with the larger of f and g near 1."""
    free, value, gradient = state.now
    size = torch.maximum(value.abs().nan_to_num(0, 0), peak(gradient))
    unit = unit_near(torch.where(size > 0, size, 1.0) * state.unit)
    factor = unit / state.unit
    return state._replace(
        now=Point(free, value / factor, scaled(gradient, 1 / factor)),
        moves=scaled(state.moves, factor.sqrt()),
        changes=scaled(state.changes, 1 / factor.sqrt()),
        scale=scaled(state.scale, factor),
        gain=state.gain / factor,
        first_value=state.first_value / factor,
        unit=unit,
    )


def _direction(state: LBFGSState) -> Tensor:
    """H g, `[B, n]`. The two loops of the usual recursion are two triangular systems.

    With R the upper triangle of S Y^T, a = R⁻¹ S g and r = H₀ (g − Y^T a),
    H g = r + S^T R^-T (a − Y r).
    """
    s, y, g = state.moves, state.changes, state.now.gradient[..., None]
    products = s @ y.mT
    a = torch.linalg.solve_triangular(products, s @ g, upper=True, unitriangular=True)
    r = state.scale[..., None] * (g - y.mT @ a)
    b = torch.linalg.solve_triangular(products.mT, a - y @ r, upper=False, unitriangular=True)
    direction: Tensor = (r + s.mT @ b)[..., 0]
    return direction


def _first_guess(moves: Tensor, changes: Tensor, widths: tuple[int, ...]) -> Tensor:
    """H₀ `[B, n]`: ‖S‖ / ‖Y‖ within each part, scaled to y^T H₀ y = s·y for the newest pair."""
    whole = safe_divide(squared_norm(moves, 2), squared_norm(changes, 2))
    ratios = []
    for s, y in zip(moves.split(list(widths), 2), changes.split(list(widths), 2), strict=True):
        ratio = safe_divide(squared_norm(s, 2), squared_norm(y, 2))
        ratios.append(torch.where(ratio > 0, ratio, whole)[:, None].expand(-1, int(s.shape[2])))
    scale = safe_sqrt(torch.cat(ratios, 1))
    return safe_divide(scale, inner(changes[:, -1], scale * changes[:, -1])[:, None])
