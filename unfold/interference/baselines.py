"""One-shot covariances."""

import torch
from torch import Tensor

from unfold.core.covariances import square_root
from unfold.interference.problem import InterferenceNetwork
from unfold.linalg import Spectrum, normalize, positive, safe_sqrt, squared_norm, water_level


def matched_factor(problem: InterferenceNetwork) -> Tensor:
    """Factors of `matched_filter`."""
    direct = normalize(problem.scaled.direct, 2)
    return problem.at_full_power(problem.within_budgets(square_root(direct.mH @ direct)))


def matched_filter(problem: InterferenceNetwork) -> Tensor:
    """Σ_l ∝ H_ll^H H_ll at equal power: the default start. It leaves out no useful direction."""
    return problem.covariance(matched_factor(problem))


def _equal_power_factor(problem: InterferenceNetwork) -> Tensor:
    direct = problem.scaled.direct
    # A link or an antenna that its own receiver cannot hear, such as padding, gets no power.
    heard = squared_norm(direct.detach().mT) > 0
    factor = normalize(torch.diag_embed(heard.to(direct.dtype)), 2)
    return problem.at_full_power(problem.within_budgets(factor))


def equal_power(problem: InterferenceNetwork) -> Tensor:
    """Each budget spread evenly over its links and their antennas."""
    return problem.covariance(_equal_power_factor(problem))


def selfish_water_filling(problem: InterferenceNetwork) -> Tensor:
    """Each link water-fills its share of the budget against the interference of `equal_power`."""
    start = _equal_power_factor(problem)
    receivers = problem.receivers(start)
    # With T a multiple of I, R R^H − I is the whitened Gram matrix of the channel times T².
    spectrum = Spectrum(receivers.root @ receivers.root.mH)
    live = (squared_norm(start) > 0).sum(-1, keepdim=True)
    level = water_level(spectrum.values - 1, live)
    factor = start @ spectrum.apply(lambda x: safe_sqrt(level - 1 / positive(x - 1)))
    return problem.covariance(problem.at_full_power(problem.within_budgets(factor)))
