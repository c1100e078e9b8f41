"""An ascent on links, with one step for the beams and another for the powers."""

import torch
from torch import Tensor

from unfold.beamforming import links
from unfold.beamforming.links import LinkState
from unfold.beamforming.prices import EDGE_COUNT, FEATURE_COUNT, InterferencePrices
from unfold.beamforming.problem import Beamforming
from unfold.beamforming.stations import other_links, own_links
from unfold.beamforming.utilities import (
    EnergyEfficiency,
    MaxMin,
    ProportionalFair,
    SumRate,
    is_sum_rate,
    utility_of,
)
from unfold.core import (
    Algorithm,
    Extrapolation,
    InputError,
    Knob,
    Knobs,
    Problem,
    StepSize,
    Value,
    checks,
)
from unfold.core.starts import as_batch
from unfold.linalg import map_tensors, normalize, rescaled
from unfold.ratios.fractional import Signals

_LARGEST_STEP = 12.0  # of ln p, for any knob values, so that no power overflows


class LinkAscent(Algorithm[Beamforming, LinkState]):
    """Treats each stream as a link that charges the others a price for their interference.

    With the unit MMSE combiners u, the `InterferencePrices` π, and f_j = H_j^H u_j:

        v_k ∝ (Σ_j π_j f_j f_j^H + μ I)⁻¹ f_k,    p_k ← p_k · (marginal gain / cost)^step_size.

    A station is scaled down only when it is over its budget, so it can fall silent. The ascent is
    not monotone. For `ProportionalFair` and `EnergyEfficiency`, the utility's slopes are the
    weights and a price on power.

    The knobs of the beams scale the `noise` that receivers assume, each link's `price` and its
    part in the `regularization`, and extrapolate the beam. `boost` scales its power meanwhile. Then
    `step_size` and `amplitude` move the power.

    Args:
        rounds: The most updates of receivers and beams in one iteration, where users have several
            antennas. Iteration k makes (k + 1) // 2 of them, since prices change fast at first.
    """

    solves = Beamforming
    knobs = (
        Knob("noise", 1.0, "positive"),
        Knob("price", 1.0, "positive", adaptive=True, per_layer=False),
        Knob("regularization", 1.0, "positive", adaptive=True),
        Extrapolation(adaptive=True),
        Knob("boost", 1.0, "positive", adaptive=True, per_layer=False),
        StepSize(adaptive=True, stage=1),
        Knob("amplitude", 1.0, "positive", adaptive=True, stage=1),
    )
    feature_count, edge_count = FEATURE_COUNT, EDGE_COUNT
    patience = 3

    def __init__(self, rounds: int = 3) -> None:
        super().__init__()
        self.rounds = checks.count("rounds", rounds)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        utility = utility_of(problem)
        if type(utility) not in (SumRate, ProportionalFair, EnergyEfficiency):
            other = "MaxMinDuality or WMMSE" if isinstance(utility, MaxMin) else "WMMSE or LBFGS"
            raise InputError(f"LinkAscent cannot serve {utility}; use {other}")

    def for_starts(self, problem: Beamforming, count: int) -> Beamforming:
        return problem

    def starts(self, problem: Beamforming, count: int) -> LinkState:
        return links.first_states(problem, count)

    def start(self, problem: Beamforming, solution: Tensor | None) -> LinkState:
        return links.state_at(problem, solution, self.starts(problem, 1))

    def step(self, problem: Beamforming, state: LinkState, knobs: Knobs) -> LinkState:
        beams, power, heard = _by_sample(problem, state)
        receivers = links.mmse_combiners(heard, power, knobs.noise)
        prices = InterferencePrices(problem, links.link_gains(heard, receivers), power)
        first = _adapted(knobs, prices, stage=0)
        price, loading, push, boost = (
            _like(knob, power)
            for knob in (first.price, first.regularization, first.extrapolation, first.boost)
        )
        if not is_sum_rate(problem):
            loading = loading * prices.loading()
        rounds = 1 if receivers is None else min(self.rounds, (knobs.iteration + 1) // 2)
        for turn in range(rounds if beams.shape[-1] > 1 else 0):
            receivers = links.mmse_combiners(heard, power, knobs.noise) if turn else receivers
            best = links.dual_beams(problem, receivers, prices.price * price, loading)
            ahead = push.reshape(beams.shape[:-1]) / 4  # a corrector's ±8 becomes ±2
            beams = normalize(best + rescaled(best - beams, ahead))
            heard = links.effective_channels(problem, beams)
        power = links.within_budgets(problem, power * boost)

        receivers = links.mmse_combiners(heard, power)
        prices = InterferencePrices(problem, links.link_gains(heard, receivers), power)
        second = _adapted(knobs, prices, stage=1)
        step = (_like(second.step_size, power) * prices.slope).clamp(-_LARGEST_STEP, _LARGEST_STEP)
        power = links.within_budgets(problem, power * step.exp() * _like(second.amplitude, power))
        return as_batch(LinkState(beams, power, heard))

    def solution(self, problem: Beamforming, state: LinkState) -> Tensor:
        return links.precoders(problem, state)

    def score(self, problem: Beamforming, state: LinkState) -> Tensor:
        _, power, heard = _by_sample(problem, state)
        sent = (heard * power.sqrt()[:, :, None, :, None]).conj()
        wanted, unwanted = own_links(sent), other_links(sent)
        rates = Signals(wanted, unwanted, torch.ones_like(wanted.real[..., 0, 0])).rate()
        return problem.value_of_rates(rates, links.spent(problem, power)).flatten()


def _by_sample(problem: Beamforming, state: LinkState) -> LinkState:
    """The batch axis of a state as `[B, start]`."""
    starts = int(state.power.shape[0] // problem.power.shape[0])
    return map_tensors(lambda x: torch.unflatten(x, 0, (-1, starts)), state)


def _adapted(knobs: Knobs, prices: InterferencePrices, stage: int) -> Knobs:
    return knobs.adapted(
        lambda: as_batch(prices.features()), lambda: as_batch(prices.edges()), stage
    )


def _like(knob: Value, power: Tensor) -> Tensor:
    """A knob for all links, or one for each, as `[B, start, link]`."""
    if isinstance(knob, Tensor) and knob.ndim:
        return knob.reshape_as(power)
    return torch.ones_like(power) * knob
