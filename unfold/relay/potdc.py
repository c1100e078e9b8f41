"""Khabbazibasmenj et al., Algorithm 1."""

from typing import NamedTuple

from torch import Tensor

from unfold.core import Knobs, heavy_ball
from unfold.relay.algorithm import RelayAlgorithm
from unfold.relay.problem import TwoWayRelay
from unfold.relay.semidefinite import maximize


class PotdcState(NamedTuple):
    """g, and the logarithms of the last two linearization points β_c."""

    point: Tensor
    centre: Tensor
    previous: Tensor


class POTDC(RelayAlgorithm[PotdcState]):
    """Polynomial-time DC: linearize ln β, solve (51) exactly, and move to its β. Monotone.

    β is the ratio of the terminals' noise powers. The knobs act on ln β_c.
    """

    def start(self, problem: TwoWayRelay, solution: Tensor | None) -> PotdcState:
        g = self.first_vector(problem, solution)
        centre = _log_beta(problem, g)
        return PotdcState(g, centre, centre)

    def step(self, problem: TwoWayRelay, state: PotdcState, knobs: Knobs) -> PotdcState:
        forms, beta = problem.reduction.forms, _log_beta(problem, state.point)
        centre = heavy_ball(state.centre, state.previous, beta, knobs).clamp(beta - 12, beta + 12)
        penalty = forms.noise[:, 1] * (-centre).exp()[:, None, None]
        g, _ = maximize(forms.total, forms.noise[:, 0], penalty, state.point)
        return PotdcState(g, centre, state.centre)


def _log_beta(problem: TwoWayRelay, g: Tensor) -> Tensor:
    return problem.reduction.forms.powers(g)[1].log().diff()[:, 0]
