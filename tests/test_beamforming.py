import numpy as np
import pytest
import scipy.linalg
import torch
from support import assert_close, assert_monotone, gaussian, rebuilt, reference, shaken

import unfold
from unfold import Beamforming, beamforming
from unfold.beamforming import Rayleigh, SevenCells

TRANSFORMS = [
    ("conventional", unfold.WMMSE()),
    ("conventional", unfold.ConventionalQT()),
    ("nonhomogeneous", unfold.NonhomogeneousQT()),
    ("extrapolated", unfold.ExtrapolatedQT()),
]


@pytest.mark.parametrize("name", ["miso", "multicell", "physical_units", "two_streams"])
@pytest.mark.parametrize(("key", "algorithm"), TRANSFORMS)
def test_reference_trajectories(name, key, algorithm):
    data = reference(f"beamforming_{name}")
    problem = Beamforming(*(data[n] for n in Beamforming.arguments), data["start"].shape[-1])
    result = unfold.solve(algorithm, problem, 20, tolerance=0, start=data["start"])
    assert_close(result.history, data[f"history_{key}"], rtol=1e-6)
    assert_close(result.solution, data[f"solution_{key}"], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 3, 2, 2), (3, 2, 2, 16), (2, 6, 1, 3)])
@pytest.mark.parametrize("power", [1e-2, 10.0, 1e5])
@pytest.mark.parametrize("algorithm", [unfold.WMMSE(), unfold.NonhomogeneousQT("eigenvalue")])
def test_algorithms_1_and_2_are_monotone(shape, power, algorithm):
    problem = Rayleigh(*shape, power=power).problem(range(16))
    assert_monotone(unfold.solve(algorithm, problem, 60, tolerance=0).history)


@pytest.mark.parametrize("algorithm", [unfold.WMMSE(), unfold.FastWMMSE(), unfold.FastWMMSE(3)])
def test_one_user_reaches_water_filling(algorithm):
    channel = np.diag([2.0, 1.0, 0.1]) @ np.linalg.qr(gaussian(4, 3).numpy())[0].conj().T
    problem = Beamforming(channel[None, None, None, None], power=2.0, streams=3)
    level = (2 + 1 / 4 + 1) / 2  # the third mode stays dry
    result = unfold.solve(algorithm, problem, 500, tolerance=1e-13)
    assert result.converged.all()
    assert_close(result.objective, [np.log2(4 * level) + np.log2(level)], rtol=1e-8)


@pytest.mark.parametrize("tx", [3, 8])
def test_fast_wmmse_is_its_dense_formula(tx):
    problem = rebuilt(
        Rayleigh(2, 2, 2, tx).problem([0]), power=[2.0, 5.0], noise=0.3, weights=[1, 2]
    )
    h, w = problem.channel[0].numpy(), problem.weights[0].numpy()
    v = beamforming.matched_filter(problem)[0].numpy()
    users, y, mse = list(np.ndindex(2, 2)), {}, {}
    for k in users:
        total = 0.3 * np.eye(2) + sum((s := h[k][j[0]] @ v[j]) @ s.conj().T for j in users)
        y[k] = np.linalg.solve(total, h[k][k[0]] @ v[k])
        mse[k] = w[k] / (1 - y[k].conj().T @ h[k][k[0]] @ v[k]).real.item()
    for cell, power in enumerate((2.0, 5.0)):
        f, own = {k: h[k][cell].conj().T @ y[k] for k in users}, [(cell, 0), (cell, 1)]
        mu = sum(mse[k] * 0.3 * np.linalg.norm(y[k]) ** 2 for k in own) / power
        matrix = mu * np.eye(tx) + sum(mse[k] * f[k] @ f[k].conj().T for k in users)
        beams = np.stack([np.linalg.solve(matrix, mse[k] * f[k]) for k in own])
        for algorithm in (unfold.FastWMMSE(), unfold.FastWMMSE(inner_steps=4)):  # CG is exact at 4
            got = unfold.solve(algorithm, problem, 1, tolerance=0).solution[0, cell]
            assert_close(got, beams * np.sqrt(power) / np.linalg.norm(beams), atol=1e-8)


def test_the_inverse_free_network_factorizes_nothing_larger_than_rx():
    problem = Rayleigh(3, 4, 2, 16).problem(range(2))
    with torch.profiler.profile(record_shapes=True) as profile:
        unfold.Unrolled(unfold.FastWMMSE(inner_steps=3), 2, adaptive=True)(problem)
    solvers = ("cholesky", "_solve", "_eig", "_inv", "_svd", "_lu", "_qr")
    calls = [e for e in profile.events() if any(word in e.name for word in solvers)]
    assert max(e.input_shapes[0][-1] for e in calls) == 2


def test_the_default_start_is_the_strongest_singular_vectors_at_equal_power():
    problem = Rayleigh(2, 3, 3, 5, streams=2, power=6.0).problem([0])
    start = unfold.solve(unfold.WMMSE(), problem, 0).solution[0].numpy()
    for cell, user in np.ndindex(2, 3):
        right = np.linalg.svd(problem.channel[0, cell, user, cell].numpy())[2][:2]
        assert_close(abs(right @ start[cell, user]), np.eye(2), atol=1e-10)


def test_baselines_against_their_textbook_forms():
    problem = Rayleigh(users=3, tx=5, power=6.0, noise=0.5).problem([0])
    h = problem.channel[0, 0, :, 0, 0].numpy()
    regularized = h.conj().T @ np.linalg.inv(h @ h.conj().T + 3 * 0.5 / 6 * np.eye(3))
    for baseline, beams in (
        (beamforming.matched_filter, h.conj().T),
        (beamforming.zero_forcing, np.linalg.pinv(h)),
        (beamforming.regularized_zero_forcing, regularized),
    ):
        expected = beams * np.sqrt(2) / np.linalg.norm(beams, axis=0)
        assert_close(baseline(problem)[0, 0, :, :, 0].T, expected)


@pytest.mark.parametrize("tx", [4, 12])
def test_signal_to_leakage_is_a_generalized_eigenvector(tx):
    problem = Rayleigh(2, 2, 2, tx, power=4.0).problem([0])
    h = problem.channel[0, :, :, 1].reshape(4, 2, tx).numpy()
    grams = h.conj().transpose(0, 2, 1) @ h
    best = scipy.linalg.eigh(grams[3], grams[:3].sum(0) + 2 / 2.0 * np.eye(tx))[1][:, -1]
    got = beamforming.signal_to_leakage(problem)[0, 1, 1, :, 0].numpy()
    assert_close(abs(best.conj() @ got), np.sqrt(2) * np.linalg.norm(best))


@pytest.mark.parametrize(
    "algorithm", [unfold.WMMSE(), unfold.FastWMMSE(2), unfold.ExtrapolatedQT()]
)
def test_an_adaptive_network_ignores_padding_and_the_order_of_users(algorithm):
    problem = rebuilt(Rayleigh(2, 3, 2, 8).problem(range(3)), weights=[1.0, 2.0, 0.5])
    network = shaken(unfold.Unrolled(algorithm, 3, adaptive=True), 0.1)
    rates, order = problem.rates(network(problem)), [2, 0, 1]
    turned = rebuilt(problem, channel=problem.channel[:, :, order], weights=[0.5, 1.0, 2.0])
    assert_close(turned.rates(network(turned)), rates[..., order], rtol=1e-7)
    channel = torch.nn.functional.pad(problem.channel, (0, 2, 0, 1, 0, 0, 0, 1))
    padded = rebuilt(problem, channel=channel, noise=1.0, weights=[1.0, 2.0, 0.5, 1.0])
    assert_close(padded.rates(network(padded))[..., :3], rates, rtol=1e-7)


def test_the_distance_ignores_rotations_of_the_streams():
    problem = Rayleigh(2, 2, 2, 4, streams=2, power=1.0).problem(range(3))
    v, w = problem.random_solution(0), problem.random_solution(1)
    turned = v @ torch.linalg.qr(gaussian(3, 2, 2, 2, 2)).Q
    expected = (v @ v.mH - w @ w.mH).abs().square().sum((1, 2, 3, 4)) / 2
    assert_close(problem.distance(turned, w), expected)


def test_the_seven_cells_wrap_around():
    distance = np.stack([SevenCells().distances(np.random.default_rng(i)) for i in range(400)])
    own = np.einsum("bcuc->bcu", distance)
    assert (own == distance.min(-1)).all()
    assert 0.035 <= own.min() < own.max() <= 0.8 / np.sqrt(3)
    # Uniform in a hexagon of side s, the mean distance is (1/3 + ln 3 / 4) s; the hole adds 0.6%.
    assert_close(own.mean(), (1 / 3 + np.log(3) / 4) * 0.8 / np.sqrt(3) * 1.006, rtol=0.01)
    # With wrap-around an outer cell has its neighbours as near as the centre cell has.
    by_cell = np.sort(distance, -1).mean((0, 2))
    assert_close(by_cell, np.broadcast_to(by_cell[0], (7, 7)), rtol=0.04)


def test_the_seven_cell_rate_is_about_250_and_single_precision_keeps_it():
    problem = SevenCells().problem(range(4))
    double = unfold.solve(unfold.WMMSE(), problem, 10, tolerance=0).objective
    single = unfold.solve(unfold.WMMSE(), problem.to(torch.complex64), 10, tolerance=0).objective
    assert 225 < double.mean() < 275
    assert_close(single, double, rtol=1e-4)
