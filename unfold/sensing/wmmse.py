"""WMMSE with the gradient of the sensing term on its right side, damped."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.core import (
    Algorithm,
    Extrapolation,
    Knob,
    Knobs,
    StepSize,
    scaled,
)
from unfold.linalg import (
    cholesky,
    choose,
    eps,
    inner,
    lead,
    normalize,
    positive,
    safe_divide,
    safe_sqrt,
    squared_norm,
    unwhiten,
    whiten,
    widened,
)
from unfold.ratios.surrogate import into_ball
from unfold.ratios.transform import Iterate
from unfold.sensing.echoes import Echoes, mixed
from unfold.sensing.problem import ISAC
from unfold.sensing.surrogate import coupling_rows
from unfold.smooth.gradients import is_learning, steadied

_ROUNDING = 16  # rounding units: a smaller fall of the objective is none
_LEAST_PRICE = 1e-6  # of what the users and the echo would pay: it keeps the matrix regular
_LEAST_COSINE = 1e-3  # between a move and the fall of the gradient, to tell a curvature


class SensingState(NamedTuple):
    """Where `SensingWMMSE` stands.

    Attributes:
        now: The iterate.
        before: The point before it.
        gradient_before: ∇ − μ V there.
        value_before: The objective there, `[B]`.
        length: The share of the next step to take, `[B]`.
        best: The best point before the iterate.
        record: Its objective, `[B]`.
    """

    now: Iterate
    before: Tensor
    gradient_before: Tensor
    value_before: Tensor
    length: Tensor
    best: Tensor
    record: Tensor


class SensingWMMSE(Algorithm[ISAC, SensingState], qualified=True):
    """A damped WMMSE step for `ISAC`, with either criterion.

    The sensing term has the gradient S V, where S = β Σ_p (T D)_p^H Q⁻¹ (T D)_p, with T = J⁻¹ for
    the bound and T = I for the information. With F^H F and B the matrix and the right side of
    WMMSE, where F has rows for the other stations' radars too, a step is

        ∇ = B + S V − F^H F V,      μ = Re⟨V, ∇⟩                       the price of power
        Δ = (F^H F + μ I + damping · S)⁻¹ (∇ − μ V)                    [tx, link]
        V ← V + step_size · (a Δ + b s) + extrapolation · s,           scaled to the budget,

    where s is the last move, and a and b come from the curvature that it met.
    WMMSE overrates the curvature along a link's own signal by 1 + SINR, and so moves power slowly.
    For each link, its own row of F therefore counts only `own_curvature` / (1 + SINR) times.
    After a fall of the objective, the next step is half as long. The best point is returned.
    """

    solves = ISAC
    knobs = (
        StepSize(),
        Extrapolation(),
        Knob("damping", 1.0, "positive"),
        Knob("own_curvature", 1.5, "positive"),
    )
    patience = 3

    def useful_starts(self, problem: ISAC, count: int) -> int:
        """A training step runs one, since the winner among many has little left to learn."""
        return 1 if is_learning() else count

    def start(self, problem: ISAC, solution: Tensor | None) -> SensingState:
        point = problem.initial_point() if solution is None else problem.to_point(solution)
        one = torch.ones_like(problem.tradeoff)
        lowest = -torch.finfo(one.dtype).max * one
        return SensingState(
            Iterate(point), point, torch.zeros_like(point), lowest, one, point, lowest
        )

    def step(self, problem: ISAC, state: SensingState, knobs: Knobs) -> SensingState:
        point, echoes = state.now.point, state.now.signals(problem)
        assert isinstance(echoes, Echoes)
        rate, beams = problem.rate_surrogate(point, echoes), point.flatten(2, 3)
        sensing, radar_rows = _sensing_terms(problem, echoes)  # S, [B, cell, tx, tx]
        pull = beams @ sensing
        gradient, factor = rate.gradient().flatten(2, 3) + pull, rate.factor
        if radar_rows is not None:
            gradient = gradient - beams @ radar_rows.mH @ radar_rows
            factor = torch.cat([factor, radar_rows], 2)
        price = inner(beams, gradient, 2).clamp_min(0)  # μ, [B, cell]
        gradient = gradient - scaled(beams, price)

        wide = widened(factor)  # F^H F mixes strong and weak users in each of its entries
        matrix = wide.mH @ wide + knobs.damping * sensing
        least = _LEAST_PRICE * (rate.scale + inner(beams, pull, 2))
        root = cholesky(matrix, positive(torch.maximum(price, least))[..., None])
        errors = rate.own_errors()  # 1 / (1 + SINR), [B, cell, link]
        move = _solved(root, gradient, rate.own_rows(), knobs.own_curvature * errors)
        gradient, last = gradient.reshape_as(point), point - state.before
        move = _conjugate(move.reshape_as(point), gradient, last, state.gradient_before - gradient)

        value = problem.value(echoes).detach()
        fell = value < state.value_before - _ROUNDING * eps(value) * value.abs()
        length = torch.where(fell, state.length / 2, 2 * state.length).clamp_max(1)
        move = scaled(move, knobs.step_size) + scaled(last, knobs.extrapolation)
        moved = point + scaled(into_ball(move), length)
        if radar_rows is None:  # in one cell, more power raises every rate and all the information
            moved = normalize(moved, 3)
        else:  # Δ climbs only if a station whose power has a price does not lose any
            lost = (price > 0) * squared_norm(point, 3) / positive(squared_norm(moved, 3))
            moved = into_ball(scaled(moved, lost.clamp_min(1).sqrt()))
        best = choose(value >= state.record, (point, value), (state.best, state.record))
        return SensingState(Iterate(steadied(moved)), point, gradient, value, length, *best)

    def solution(self, problem: ISAC, state: SensingState) -> Tensor:
        is_worse = problem.value(state.now.signals(problem)) < state.record
        return problem.to_solution(choose(is_worse, state.best, state.now.point))

    def score(self, problem: ISAC, state: SensingState) -> Tensor:
        return problem.value(state.now.signals(problem)).maximum(state.record)

    def residual(
        self, problem: ISAC, state: SensingState, objective: Tensor, previous: Tensor
    ) -> Tensor:
        """That of the iterates themselves, since the best stands still after a fall."""
        value = problem.value(state.now.signals(problem))
        return super().residual(problem, state, value, state.value_before)


def _sensing_terms(problem: ISAC, echoes: Echoes) -> tuple[Tensor, Tensor | None]:
    """S, and the rows √β (T Y)_p^H G that a station's signal costs the other radars, if any."""
    root, dtype = safe_sqrt(problem.sensing_weight), problem.dtype

    def weighted(x: Tensor) -> Tensor:
        if problem.criterion == "fisher":
            return scaled(x.to(dtype), root)
        return mixed(lead(root, echoes.bound) * echoes.bound, x.to(dtype))

    derivatives = weighted(problem.derivatives)
    sensing = derivatives.flatten(2, 3).mH @ echoes.filtered(derivatives).flatten(2, 3)
    if echoes.interference is None:
        return sensing, None
    return sensing, coupling_rows(weighted(echoes.receivers), problem.cross_gains)


def _solved(root: Tensor, gradient: Tensor, own: Tensor, share: Tensor) -> Tensor:
    """(A − (1 − share_j) f_j^H f_j)⁻¹ g_j for each link j, by the Sherman-Morrison formula.

    Args:
        root: The Cholesky factor of A, `[B, cell, tx, tx]`.
        gradient: The g_j as conjugated rows, `[B, cell, link, tx]`.
        own: The rows f_j, in the same shape.
        share: `[B, cell, link]`.
    """
    g, f = whiten(root, widened(torch.cat([gradient, own], 2)).mH).chunk(2, 3)
    held = squared_norm(f.mT).clamp_max(1)  # f_j A⁻¹ f_j^H
    factor = (1 - share) / positive(1 - held + share * held)
    columns = g + f * (factor * (f.conj() * g).sum(2))[:, :, None]
    return unwhiten(root, columns).mH.to(gradient.dtype)


def _conjugate(move: Tensor, gradient: Tensor, last: Tensor, change: Tensor) -> Tensor:
    """The best combination a Δ + b s of the move and the last one, in a quadratic model.

    The fall y of the gradient along s gives the curvatures s·y and Δ·y. Along what is left of Δ,
    the model trusts the matrix that made it. Without a positive curvature, the result is Δ.
    """
    pairs = (gradient, move), (gradient, last), (change, move), (change, last)
    along_move, along_last, mixed_curvature, curvature = (inner(x, y, 4) for x, y in pairs)
    known = curvature > _LEAST_COSINE * safe_sqrt(squared_norm(last, 4) * squared_norm(change, 4))
    inverse = safe_divide(known.to(curvature.dtype), curvature)
    a = 1 - safe_divide(along_last * mixed_curvature * inverse, along_move)
    return scaled(move, a) + scaled(last, (along_last - a * mixed_curvature) * inverse)
