from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
import torch
from support import assert_close, assert_monotone, gaussian, reference

import unfold
from unfold import PerAntennaCapacity, capacity

GENERAL = [unfold.CapacityFixedPoint(), unfold.CapacityAlternating()]


def example(name):
    data = reference(f"capacity_{name}")
    return PerAntennaCapacity(data["channel"], data["power"]), data


@pytest.mark.parametrize("name", ["low_snr", "paper", "rank_two", "tall", "wide"])
@pytest.mark.parametrize("algorithm", [*GENERAL, unfold.ModeDropping()])
def test_reference_capacities(name, algorithm):
    problem, data = example(name)
    if isinstance(algorithm, unfold.ModeDropping) and name in ("rank_two", "wide"):
        with pytest.raises(unfold.InputError, match="full column rank"):
            unfold.solve(algorithm, problem)
        return
    result = unfold.solve(algorithm, problem, 1000, tolerance=1e-7)
    assert result.converged.all()
    assert_close(result.objective, data["capacity"], rtol=0, atol=1e-6)
    assert capacity.certified_gap(problem, result.solution).max() < 1e-6


@pytest.mark.parametrize("algorithm", [unfold.CapacityFixedPoint, unfold.ModeDropping])
def test_the_papers_example_by_algorithm_1(algorithm):
    problem, data = example("paper")
    fillings = [state.filling for state in algorithm("identity").states(problem, 36)]
    gaps = [float(((f.used - 1) / f.levels).sum().abs()) for f in fillings]  # line 8
    assert_close(gaps, data["fixed_point_gaps"][0], rtol=1e-6)


def test_the_papers_example_by_algorithm_2():
    problem, data = example("paper")
    states = unfold.CapacityAlternating("identity").states(problem, 15)
    assert_close([float(s.filling.bound) for s in states], data["alternating_bounds"][0])


def by_cvxpy(channel, power, total=False):
    if not total:  # an interior-point method needs an interior
        channel, power = channel[:, power > 0], power[power > 0]
    rx, tx = channel.shape
    s = cp.Variable((tx, tx), hermitian=True)
    limit = cp.real(cp.trace(s)) <= power.sum() if total else cp.real(cp.diag(s)) <= power
    rate = cp.log_det(np.eye(rx) + channel @ s @ channel.conj().T)
    return cp.Problem(cp.Maximize(rate), [s >> 0, limit]).solve(solver="CLARABEL") / np.log(2)


POWER = np.array([0.2, 0.5, 1.0, 0.3])
CHANNELS = {
    "wide": (gaussian(2, 4), POWER),
    "tall": (gaussian(6, 4) / 3, POWER),
    "rank-deficient": (gaussian(4, 2) @ gaussian(2, 4, seed=1), POWER),
    "dead antenna": (gaussian(3, 4) * torch.tensor([1, 0, 1, 1]), POWER),
    "zero limit": (gaussian(4, 4), POWER * [1, 1, 0, 1]),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_capacity_and_bounds_against_cvxpy(name):
    channel, power = CHANNELS[name]
    problem, expected = PerAntennaCapacity(channel[None], power), by_cvxpy(channel.numpy(), power)
    for algorithm in GENERAL + [unfold.ModeDropping()] * (name in ("tall", "zero limit")):
        result = unfold.solve(algorithm, problem, 2000, tolerance=1e-8)
        assert result.converged.all()
        assert_close(result.objective, [expected], rtol=0, atol=1e-6)
        assert problem.violation(result.solution) < 1e-12
    shared = by_cvxpy(channel.numpy(), power, total=True)
    assert_close(capacity.sum_power_bound(problem), [shared], rtol=0, atol=1e-6)
    for covariance in (capacity.independent_antennas(problem), problem.random_solution()):
        gap = expected - problem.objective(covariance)
        assert 0 < gap <= capacity.certified_gap(problem, covariance)


def test_one_receive_antenna_has_a_closed_form():
    channel = gaussian(5, 1, 4)
    result = unfold.solve(GENERAL[1], PerAntennaCapacity(channel, POWER, 0.5), 5000, 1e-10)
    amplitude = (channel[:, 0].abs().numpy() * np.sqrt(POWER)).sum(1)
    assert_close(result.objective, np.log2(1 + amplitude**2 / 0.5))


def test_the_alternating_bound_falls():
    problem = capacity.RayleighLink(3, 6).problem(range(32))
    assert_monotone(-torch.stack([s.filling.bound for s in GENERAL[1].states(problem, 30)], 1))


@pytest.mark.parametrize("shape", [(2, 9), (9, 2)])
@pytest.mark.parametrize("algorithm", GENERAL)
def test_the_decomposition_has_the_smaller_size(shape, algorithm):
    with mock.patch("torch.linalg.eigh", wraps=torch.linalg.eigh) as eigh:
        unfold.solve(algorithm, PerAntennaCapacity(gaussian(1, *shape), 1.0), 3, tolerance=0)
    assert {call.args[0].shape[-1] for call in eigh.call_args_list} == {2}


def test_an_optimal_start_is_recognized():
    problem, _ = example("wide")
    best = unfold.solve(GENERAL[0], problem, 1000, tolerance=1e-13).solution
    assert unfold.solve(GENERAL[0], problem, start=best).iterations.tolist() == [1, 1, 1]
