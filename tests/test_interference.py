import numpy as np
import pytest
import scipy.optimize
import torch
from support import assert_close, assert_monotone, gaussian, rebuilt, reference, shaken

import unfold
from unfold import InterferenceNetwork, interference
from unfold.interference import RandomNetwork, ThirtyLinks
from unfold.interference.minimax import reciprocal_view
from unfold.interference.multipliers import best_response

MINIMAX = unfold.IterativeMinimax()
NAMES = ["total", "per_link", "groups", "overlapping"]


def example(name):
    data = reference(f"network_{name}")
    return InterferenceNetwork(data["channel"], data["constraints"], data["weights"]), data


@pytest.mark.parametrize("name", NAMES)
def test_reference_trajectories(name):
    problem, data = example(name)
    result = unfold.solve(MINIMAX, problem, 10, tolerance=0, start=data["start"])
    assert_close(result.history, data["history"], rtol=1e-5)
    assert_close(result.solution, data["solution"], rtol=1e-5, atol=1e-5)


def overlapping(kind, count=32):
    channel = gaussian(count, 4, 4, 2, 3)
    if kind == "chain":
        groups = [[0, 1], [1, 2], [2, 3], [0, 1, 2, 3]]
        return InterferenceNetwork.per_group_power(channel, groups, [2.0, 3.0, 2.0, 3.9])
    if kind == "repeated":
        return InterferenceNetwork.per_group_power(channel, [[0, 1, 2, 3]] * 3, [5.0, 5.0, 6.0])
    if kind == "per antenna":
        q = torch.diag_embed(torch.eye(12).view(12, 4, 3))
        return InterferenceNetwork(channel, q)
    factors = gaussian(count, 5, 4, 3, 3, seed=1)
    return InterferenceNetwork(10 * channel, factors @ factors.mH)


KINDS = ["chain", "repeated", "per antenna", "random"]


@pytest.mark.parametrize("kind", KINDS)
def test_overlapping_multipliers_meet_complementary_slackness(kind):
    problem = overlapping(kind)
    for state in MINIMAX.states(problem, 5):
        _, view = reciprocal_view(problem, state.receivers)
        factor, multipliers = best_response(view, view.scale)
        used = problem.usage(factor).sum(2)
        assert used.max() < 1 + 1e-7
        assert (multipliers * (1 - used)).abs().max() < 1e-7


@pytest.mark.parametrize(
    "problem",
    [
        *(overlapping(kind) for kind in KINDS),
        *(
            RandomNetwork(6, interference=level, budget=budget).problem(range(8))
            for level in ("low", "moderate", "high")
            for budget in ("total", "per_link")
        ),
        ThirtyLinks().problem(range(2)),
    ],
)
def test_the_iteration_is_monotone(problem):
    result = unfold.solve(MINIMAX, problem, 40, tolerance=0)
    assert_monotone(result.history)
    assert problem.violation(result.solution).max() < 1e-12


@pytest.mark.parametrize("name", NAMES)
def test_the_reciprocal_network_has_the_same_rates(name):
    problem = rebuilt(example(name)[0], noise={"total": 1.0, "per_link": 30.0}.get(name, 0.7))
    solution = unfold.solve(MINIMAX, problem, 400, tolerance=0).solution
    other, covariances = interference.reciprocal(problem, solution)
    assert_close(other.rates(covariances), problem.rates(solution), rtol=1e-5, atol=1e-6)
    assert other.violation(covariances).max() < 1e-12
    if name == "total":  # eq. (39)
        assert_close(other.channel, problem.channel.transpose(1, 2).mH, rtol=1e-6)
        assert_close(other.constraints[..., :3, :3], problem.constraints)


@pytest.mark.parametrize("shape", [(4, 3), (2, 4)])
def test_one_link_is_water_filling(shape):
    channel = gaussian(1, 1, 1, *shape)
    gains = np.linalg.svd(channel[0, 0, 0].numpy())[1] ** 2 / 2.0
    level = scipy.optimize.brentq(lambda x: np.maximum(x - 1 / gains, 0).sum() - 0.8, 0, 100)
    expected = [np.log2(np.maximum(level * gains, 1)).sum()]
    problem = InterferenceNetwork.total_power(channel, 0.8, noise=2.0)
    assert_close(unfold.solve(MINIMAX, problem, 2000, 1e-14).objective, expected)
    assert_close(problem.objective(interference.selfish_water_filling(problem)), expected)


def test_equal_power_spreads_each_budget():
    problem = InterferenceNetwork.per_group_power(gaussian(1, 3, 3, 2, 2), [[0, 2], [1]], [8, 1])
    expected = np.array([2, 0.5, 2])[:, None, None] * np.eye(2)
    assert_close(interference.equal_power(problem)[0], expected)


def test_the_gradient_by_overlapping_budgets():
    def rate(power):
        groups = [[0, 1], [1, 2], [0, 1, 2]]
        problem = InterferenceNetwork.per_group_power(gaussian(2, 3, 3, 3, 2), groups, power)
        return problem.objective(unfold.Unrolled(MINIMAX, 2)(problem))

    power = torch.tensor([1.0, 1.3, 1.9], dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradcheck(rate, power)


def test_an_adaptive_network_ignores_the_order_of_links():
    problem, order = RandomNetwork(4).problem(range(3)), [2, 0, 3, 1]
    network = shaken(unfold.Unrolled(MINIMAX, 3, adaptive=True), 0.1)
    channel = problem.channel[:, order][:, :, order]
    turned = rebuilt(problem, channel=channel, weights=problem.weights[:, order])
    assert_close(network(turned), network(problem)[:, order], atol=1e-8)
