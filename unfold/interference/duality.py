"""The map to the reciprocal network (Chen and You, Section III)."""

from torch import Tensor

from unfold.core.checks import Array
from unfold.interference.minimax import reciprocal_view
from unfold.interference.multipliers import best_response
from unfold.interference.problem import InterferenceNetwork
from unfold.linalg import cholesky, diagonal, positive, safe_divide, squared_norm, whiten


def reciprocal(problem: InterferenceNetwork, solution: Array) -> tuple[InterferenceNetwork, Tensor]:
    """The network with every link reversed, and the covariances Λ that go with a solution.

    At a stationary solution each link has the same rate in both. Under a total budget and unit
    noise this is eq. (39): the channels are H^H and the budget is the same. Under any other, the
    reversed link l has the noise Σ_s μ_s Q_l^s of eq. (16). That is whitened into its channel, and
    the budget is the total power of the solution.
    """
    covariance = problem.as_solution(solution)
    dual, view = reciprocal_view(problem, problem.receivers(problem.factor(covariance)))
    _, multipliers = best_response(view, view.scale)
    power = diagonal(covariance).sum((1, 2))
    scale = safe_divide(power, positive(squared_norm(dual, 3)))[:, None, None, None]
    noise = scale * (multipliers[:, :, None, None, None] * problem.constraints).sum(1)
    reversed_ = (problem.channel * problem.noise.rsqrt()[:, :, None, None, None]).transpose(1, 2).mH
    channel = whiten(cholesky(noise).to(problem.dtype)[:, :, None], reversed_)
    network = InterferenceNetwork.total_power(channel, power, problem.weights)
    return network, scale * (dual @ dual.mH)
