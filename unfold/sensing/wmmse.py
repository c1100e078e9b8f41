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
    checks,
    log_features,
    nesterov,
    scaled,
)
from unfold.linalg import (
    cholesky,
    eps,
    inner,
    lead,
    normalize,
    positive,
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

_ROUNDING = 16  # rounding units: a smaller fall of the objective is none
_LEAST_PRICE = 1e-6  # of what the users and the echo would pay: it keeps the matrix regular
_CROWDED = 3  # antennas a link, below which it can pay to leave users out


class SensingState(NamedTuple):
    """The iterate, the point before it with its objective, and the share of a step to take."""

    now: Iterate
    before: Tensor
    value_before: Tensor
    length: Tensor


class SensingWMMSE(Algorithm[ISAC, SensingState], qualified=True):
    """A damped WMMSE step for `ISAC`, with either criterion.

    The sensing term has the gradient S V, where S = β Σ_p (T D)_p^H Q⁻¹ (T D)_p, with T = J⁻¹ for
    the bound and T = I for the information. With F^H F and B the matrix and the right side of
    WMMSE, where F has rows for the other stations' radars too, a step is

        ∇ = B + S V − F^H F V,      μ = Re⟨V, ∇⟩                       the price of power
        Δ = (F^H F + μ I + damping · S)⁻¹ (∇ − μ V)                    [tx, link]
        V ← V + step_size · Δ + extrapolation · (V − V_before),        scaled to the budget.

    WMMSE overrates the curvature along a link's own signal by 1 + SINR, and so moves power slowly.
    For each link, its own row of F therefore counts only `own_curvature` / (1 + SINR) times.
    The step is not monotone. After a fall of the objective, the next one is half as long.

    Args:
        starts_when_crowded: Run several starts only if there are fewer than 3 antennas a link.
    """

    solves = ISAC
    knobs = (
        StepSize(adaptive=True),
        Extrapolation(default=nesterov, adaptive=True),
        Knob("damping", 1.0, "positive"),
        Knob("own_curvature", 1.5, "positive"),
    )
    feature_count = 9
    patience = 3

    def __init__(self, starts_when_crowded: bool = False) -> None:
        super().__init__()
        self.starts_when_crowded = checks.flag("starts_when_crowded", starts_when_crowded)

    def useful_starts(self, problem: ISAC, count: int) -> int:
        _, users, tx, streams = problem.solution_shape
        return 1 if self.starts_when_crowded and tx >= _CROWDED * users * streams else count

    def start(self, problem: ISAC, solution: Tensor | None) -> SensingState:
        point = problem.initial_point() if solution is None else problem.to_point(solution)
        one = torch.ones_like(problem.tradeoff)
        return SensingState(Iterate(point), point, -torch.finfo(one.dtype).max * one, one)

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
        move, last = move.reshape_as(point), point - state.before

        value = problem.value(echoes).detach()
        fell = value < state.value_before - _ROUNDING * eps(value) * value.abs()
        length = torch.where(fell, state.length / 2, 1.2 * state.length).clamp_max(1)
        knobs = knobs.adapted(lambda: _features(point, move, last, errors, pull, price))
        moved = point + scaled(scaled(move, knobs.step_size), length)
        moved = moved + scaled(scaled(last, knobs.extrapolation), (~fell).to(length.dtype))
        if radar_rows is None:  # in one cell, more power raises every rate and all the information
            moved = normalize(moved, 3)
        else:  # Δ climbs only if a station whose power has a price does not lose any
            lost = (price > 0) * squared_norm(point, 3) / positive(squared_norm(moved, 3))
            moved = into_ball(scaled(moved, lost.clamp_min(1).sqrt()))
        return SensingState(Iterate(moved), point, value, length)

    def solution(self, problem: ISAC, state: SensingState) -> Tensor:
        return problem.to_solution(state.now.point)

    def score(self, problem: ISAC, state: SensingState) -> Tensor:
        return problem.value(state.now.signals(problem))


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


def _features(
    point: Tensor, move: Tensor, last: Tensor, errors: Tensor, pull: Tensor, price: Tensor
) -> Tensor:
    """Dimensionless numbers on each user, `[B, cell, user, feature]`."""
    users, echo = int(point.shape[2]), inner(point, pull.reshape_as(point), 2).clamp_min(0)
    norms = squared_norm(torch.stack([point, move, last, move + last, point + move]), 2)
    power, new, old, both, after = norms.unbind()
    _, all_new, all_old, all_both, _ = norms.sum(-1, keepdim=True).expand_as(norms).unbind()
    return log_features(
        torch.unflatten(errors, 2, (users, -1)).mean(3),
        users * power,
        echo / positive(price[..., None] * power),
        100 * new / positive(power),
        after / positive(power),
        both / positive(new + old),  # whether it goes on as it went, or turns back
        all_both / positive(all_new + all_old),
        all_new / positive(all_old),
        (echo.sum(-1) / positive(price))[..., None].expand_as(power),
    )
