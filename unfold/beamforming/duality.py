"""Max-min fair beamforming by uplink-downlink duality."""

from typing import NamedTuple

import torch
from torch import Tensor

from unfold.beamforming import links
from unfold.beamforming.links import LinkState
from unfold.beamforming.problem import Beamforming
from unfold.beamforming.utilities import MaxMin, utility_of
from unfold.core import Algorithm, InputError, Knob, Knobs, Problem, StepSize, Value, checks
from unfold.core.starts import as_batch, by_start
from unfold.linalg import (
    by_group,
    each_member,
    positive,
    safe_divide,
    solve_square,
    tiny,
    wide_dtype,
)

_LARGEST_STEP = 8.0  # of ln p: Newton's model holds no further
_LEAST_POWER = 1e-18  # so that its logarithm stays finite
_LEAST_PRICE = 1e-9  # of the largest, as in `dual_beams`
_LEAST_MULTIPLIER = 1e-6  # of the largest, so that a station's budget can come to bind again
_LARGEST_FALL = 2.0  # of ln μ in one step, which a nearly silent station would exceed by far


class DualityState(NamedTuple):
    """The links, and the multiplier μ of each station's budget, `[B, cell]`."""

    links: LinkState
    multipliers: Tensor


class _PowerControl:
    """Links with fixed beams and receivers, `[B, link]`, in double precision.

    With S_kj the share of link j in the interference plus noise I_k, d ln γ = (I − S) d ln p.
    At a high SNR that matrix is nearly singular. A link that is not `live` takes no part.
    """

    def __init__(self, problem: Beamforming, heard: Tensor, receivers: Tensor | None) -> None:
        real = wide_dtype(heard).to_real()
        gains, self.cells = (
            links.link_gains(heard, receivers)[:, 0].to(real),
            problem.solution_shape[0],
        )
        self.eye = torch.eye(int(gains.shape[-1]), dtype=real, device=gains.device)
        self.direct, weights = gains.diagonal(0, 1, 2), links.link_weights(problem)[:, 0].to(real)
        self.live = (weights * self.direct > tiny(heard.real)).to(real)
        self.weights, self.cross = (
            weights * self.live,
            gains * (1 - self.eye) * self.live[..., None],
        )

    def _at(self, power: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """I, γ and I − S."""
        interference = self.cross * power[:, None]
        disturbance = 1 + interference.sum(-1)
        sinr = positive(self.direct * power / disturbance)
        return disturbance, sinr, self.eye - interference / disturbance[..., None]

    def by_station(self, x: Tensor) -> Tensor:
        """Sums over each station's live links, `[B, cell]`."""
        return by_group(x * self.live, int(self.cells))

    def uplink_powers(self, power: Tensor, multipliers: Tensor) -> Tensor:
        """The powers (I − S)^-T μ p / I that give the uplink the same SINRs, at a noise of μ."""
        disturbance, _, jacobian = self._at(power)
        noise = each_member(multipliers, power.shape[1]) * power * self.live
        return positive(solve_square(jacobian.mT, noise[..., None])[..., 0]) / disturbance

    def balanced(self, power: Tensor, step_size: Value) -> Tensor:
        """A Newton step on ln p toward ln(1 + γ_k) = w_k t, at the largest t in the budgets."""
        _, sinr, jacobian = self._at(power)
        level = safe_divide((sinr.log1p() * self.live).sum(1), self.weights.sum(1))[:, None]
        wanted = positive(self.weights * level)  # each link's rate at today's t
        saturation = -torch.expm1(-wanted)  # γ / (1 + γ) there
        sides = torch.stack([wanted + saturation.log() - sinr.log(), wanted / saturation], -1)
        # The step is `even` at this t, and grows by `raised` for each unit of ln t.
        even, raised = solve_square(jacobian, sides * self.live[..., None]).unbind(-1)
        spent = positive(self.by_station(power))
        rise, slope = (self.by_station(power * x) / spent for x in (even, raised))
        room = torch.where(slope > 0, -(spent.log() + rise) / positive(slope), 1e6)
        step = (even + raised * room.amin(1, keepdim=True)) * step_size
        power = power * step.clamp(-_LARGEST_STEP, _LARGEST_STEP).exp() * self.live + _LEAST_POWER
        return power / by_group(power, int(self.cells)).amax(1, keepdim=True)


class MaxMinDuality(Algorithm[Beamforming, DualityState], qualified=True):
    """The max-min rate of `Beamforming` with one stream a user. It alternates two steps.

    With the unit MMSE combiners u, f_j = H_j^H u_j, and the powers q of the dual uplink:

        v_k ∝ (Σ_j q_j f_j f_j^H + μ I)⁻¹ f_k,    p ← the powers at which all r_k / w_k are equal.

    Each station's μ then shrinks with the part of its budget that it leaves unused. For
    single-antenna users the fixed point is the optimum, which one cell reaches in a few iterations.
    With several antennas it is a stationary point.

    The knobs scale the Newton steps (`step_size`), the step on ln μ (`budget_step`) and the `noise`
    that receivers assume.

    Args:
        rounds: The Newton steps on the powers in one iteration.
    """

    solves = Beamforming
    knobs = (StepSize(), Knob("budget_step", 1.0, "positive"), Knob("noise", 1.0, "positive"))
    patience = 3

    def __init__(self, rounds: int = 2) -> None:
        super().__init__()
        self.rounds = checks.count("rounds", rounds)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        assert isinstance(problem, Beamforming)
        if not isinstance(utility_of(problem), MaxMin) or problem.streams > 1:
            raise InputError(
                f"MaxMinDuality needs utility=MaxMin() and streams=1; got {utility_of(problem)} "
                f"and streams={problem.streams}. Use WMMSE."
            )

    def start(self, problem: Beamforming, solution: Tensor | None) -> DualityState:
        state = links.state_at(problem, solution, links.first_states(problem, 1))
        return DualityState(state, torch.ones_like(problem.power))

    def step(self, problem: Beamforming, state: DualityState, knobs: Knobs) -> DualityState:
        beams, given, heard = by_start(state.links, 1)
        receivers = links.mmse_combiners(heard, given, knobs.noise)
        control = _PowerControl(problem, heard, receivers)
        power, multipliers = given[:, 0].to(control.live), state.multipliers.to(control.live)
        for _ in range(self.rounds if knobs.iteration == 1 else 0):  # a start is not balanced
            power = control.balanced(power, 1.0)
        if beams.shape[-1] > 1:
            uplink = control.uplink_powers(power, multipliers)
            unit = positive(uplink.amax(1, keepdim=True))
            price = uplink / unit + _LEAST_PRICE
            loading = multipliers / unit / by_group(price, int(multipliers.shape[1]))
            loading = each_member(loading, price.shape[1]).clamp(
                tiny(given) ** 0.5, tiny(given) ** -0.5
            )
            beams = links.dual_beams(
                problem, receivers, *(x[:, None].to(given) for x in (price, loading))
            )
            heard = links.effective_channels(problem, beams)

        control = _PowerControl(
            problem, heard, links.mmse_combiners(heard, power[:, None].to(given))
        )
        for _ in range(self.rounds):
            power = control.balanced(power, knobs.step_size)
        fall = knobs.budget_step * positive(control.by_station(power)).log()
        multipliers = multipliers * fall.clamp(-_LARGEST_FALL, 0).exp()
        multipliers = (multipliers / multipliers.amax(1, keepdim=True)).clamp_min(_LEAST_MULTIPLIER)
        moved = as_batch(LinkState(beams, power[:, None].to(given), heard))
        return DualityState(moved, multipliers.to(given))

    def solution(self, problem: Beamforming, state: DualityState) -> Tensor:
        return links.precoders(problem, state.links)
