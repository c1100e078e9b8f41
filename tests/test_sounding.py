"""`Sounding`, its estimator and `Chain`, against dense algebra and channels with a known future."""

import math
import warnings
from functools import partial

import numpy as np
import pytest
import scipy.special
import torch
from support import assert_close, gaussian, rebuilt

import unfold
from unfold.sounding import MovingUsers, baselines, spectra
from unfold.sounding.taps import Taps

SMALL = MovingUsers(users=3, columns=4, rows=1, subbands=4, soundings=4, pilot_snr_db=5.0)


@pytest.fixture(scope="module")
def network():
    return unfold.load("sounding").requires_grad_(False)


def plain(iterations=4):
    return unfold.Chain(unfold.SparseBayes(), unfold.WMMSE(), iterations=iterations)


def nmse_db(estimate, data):
    return float(10 * data.truth.errors(estimate)[0].mean().log10())


def test_the_objective_is_the_mean_rate_on_the_last_sounding_with_its_noise_as_the_error():
    received, weights = gaussian(2, 3, 4, 2, 2, 6), torch.tensor([1.0, 0.4]).double()
    problem = unfold.Sounding(received, [0.1, 0.3], 2, [1, 0.5], weights, 2, groups=3)
    precoders = problem.random_solution()
    expected = np.zeros(2)
    for b, f, k in np.ndindex(2, 4, 2):
        h, v = received[b, -1, f, k].numpy(), precoders[b, f].numpy()
        own, other = (h @ v[j] @ v[j].conj().T @ h.conj().T for j in (k, 1 - k))
        rest = other + ([1, 0.5][k] + [0.1, 0.3][k] * (abs(v) ** 2).sum()) * np.eye(2)
        ratio = np.linalg.det(own + rest) / np.linalg.det(rest)
        expected[b] += float(weights[k]) * np.log2(ratio.real) / 4
    assert_close(problem.objective(precoders), expected)
    each_group = precoders.unflatten(3, (3, 2)).abs().square().sum((2, 4, 5))
    assert_close(each_group, torch.full((2, 4, 3), 2.0))
    precoders[:, 1] *= 2
    assert_close(problem.violation(precoders), [3, 3])


def test_the_truth_is_scored_without_an_error_and_as_a_downlink_would_be():
    problem, channel = unfold.Sounding(gaussian(2, 3, 1, 2, 1, 4), 0.5, 3), gaussian(2, 1, 2, 1, 4)
    precoders = problem.random_solution()
    expected = unfold.Beamforming(channel[:, :, :, None], 3).objective(precoders)
    assert_close(problem.scored_on(channel).objective(precoders), expected)


@pytest.mark.parametrize(("times", "ahead"), [(1, 1.0), (2, 0.0), (7, 0.3), (16, 2.5)])
def test_the_toeplitz_recursions_agree_with_dense_matrices(times, ahead):
    y = gaussian(1, 1, times, 2, 3)
    omega = spectra.dopplers(y, ahead)
    spectrum = (2 * gaussian(1, 1, 3, len(omega), seed=1).real).exp()
    fit, expected = spectra.fits(spectrum, y, omega)
    mean, variance = spectra.predicted(spectrum, y, omega, ahead)
    a = np.exp(1j * np.outer(np.arange(times), omega))
    later = np.exp(1j * (times - 1 + ahead) * omega.numpy())
    for tap, power in enumerate(spectrum[0, 0].numpy()):
        inverse = np.linalg.inv(a * power @ a.conj().T + (1 + 1e-4 * power.sum()) * np.eye(times))
        heard, cross = y[0, 0, :, :, tap].numpy(), later * power @ a.conj().T
        assert_close(fit[0, 0, tap], (abs(a.conj().T @ inverse @ heard) ** 2).mean(1), 1e-7)
        assert_close(expected[0, 0, tap], np.diag(a.conj().T @ inverse @ a).real, 1e-7)
        assert_close(mean[0, 0, :, tap], cross @ inverse @ heard, 1e-7)
        assert_close(variance[0, 0, tap], power.sum() - (cross @ inverse @ cross.conj()).real, 1e-6)


def one_path(doppler, ahead, times=8):
    """A path between the bins of every axis, with another gain at each antenna and polarization."""
    axes = [np.exp(2j * np.pi * x * np.arange(n)) for x, n in ((0.21, 6), (0.3, 4), (-0.17, 3))]
    turns = np.exp(2j * np.pi * doppler * np.append(np.arange(times), times - 1 + ahead))
    gains = gaussian(2, 2).numpy()
    channel = np.einsum("t,f,c,r,xp->tfxpcr", turns, *axes, gains).reshape(1, -1, 6, 1, 2, 24)
    sounding = unfold.Sounding(channel[:, :-1], 0, array=(4, 3), polarizations=2, ahead=ahead)
    return sounding.scored_on(channel[:, -1])


def test_the_grid_is_shifted_until_one_path_fills_one_tap():
    power = Taps.of(one_path(0.1, 1).observation).values.abs().square().sum((2, 3))
    assert power.max() / power.sum() > 1 - 1e-9


@pytest.mark.parametrize("doppler", [0.0, 0.13, -0.13, -0.4])
@pytest.mark.parametrize("ahead", [0, 0.5, 2])
def test_one_path_is_predicted_whichever_way_it_turns(doppler, ahead, network):
    data = one_path(doppler, ahead)
    estimators = {
        plain(20).estimate: -25,
        network.estimate: -20,
        partial(baselines.own_wiener, rounds=30, least_power=0.03): -20,
        partial(baselines.prony, order=1, threshold=4): -50,
    }
    for estimate, limit in estimators.items():
        assert nmse_db(estimate(data.observation), data) < limit, estimate


def test_a_time_far_ahead_is_not_taken_for_one_that_was_sounded():
    for ahead in (25, 32, 41):  # each wraps around some grid of Dopplers
        data = MovingUsers(4, columns=4, subbands=4, ahead=ahead, pilot_snr_db=20.0).problem([0, 1])
        missed, expected = data.truth.errors(plain().estimate(data.observation))
        assert expected.mean() > 0.3 * missed.mean()


def test_lmmse_finds_the_wiener_filter_of_a_known_process():
    first, second, third = (gaussian(200, 1, 1, 32, 1, seed=k) for k in range(3))
    then = 0.8 * first + 0.6 * second  # each entry decays by 0.8 an interval
    channel = torch.stack([first, then, 0.8 * then + 0.6 * third], 1)
    channel = torch.cat([channel, 1j * channel], -1)  # two antennas hear one signal
    noise = gaussian(*channel[:, :2].shape, seed=999)
    data = unfold.Sounding(channel[:, :2] + noise, 1.0).scored_on(channel[:, 2])
    estimate = baselines.LMMSE(data.observation, data.truth)(data.observation)
    cross, covariance = np.array([0.64, 0.8]), np.array([[1.5, 0.8], [0.8, 1.5]])
    least = 1 - cross @ np.linalg.solve(covariance, cross)
    assert_close((estimate.mean - channel[:, 2]).abs().square().mean(), least, 0.04)
    assert_close(estimate.variance.mean(), least, 0.06)


def test_moving_users_have_their_snrs_and_the_correlation_of_their_speed():
    cell = MovingUsers(
        16, 1, 1, 4, 1, 1, subbands=2, speed_kmh=15.0, slowest=1.0, pilot_snr_db=40.0
    )
    data = cell.problem(range(60))
    y = data.observation.received
    cycles = 15 / 3.6 * 3.5e9 / 3e8 * 5e-3
    slopes = np.cos(np.radians(np.random.default_rng(0).normal(0, 18, 1000)))
    for lag in (1, 2):  # Clarke's model, for paths that rise or fall by about 18 degrees
        correlation = (y[:, lag:] * y[:, :-lag].conj()).mean().real
        expected = scipy.special.j0(2 * math.pi * cycles * lag * slopes).mean()
        assert abs(correlation - expected) < 0.06
    assert_close(data.observation.snr().mean(), 100, 0.02)
    still = cell.changed(speed_kmh=0.0, pilot_snr_db=3.0).problem(range(4))
    noise = still.observation.received - still.truth.received
    assert_close(noise.abs().square().mean(), 10**-0.3, 0.03)


def test_a_chain_is_its_precoder_on_each_subband_of_its_estimate():
    sounding = SMALL.changed(rx=2, streams=2, groups=2).problem(range(2)).observation
    mean, variance = plain().estimate(sounding)
    for subband in (0, 3):
        channel, error = mean[:, subband, None, None, :, None], variance[:, subband, None, :, None]
        downlink = unfold.Downlink(channel, 50, streams=2, error=error, groups=2)
        expected = unfold.solve(unfold.WMMSE(), downlink, 30, tolerance=0).solution
        assert_close(plain()(sounding)[:, subband], expected[:, 0], atol=1e-7)
    assert_close(unfold.solve(plain(), sounding).solution, plain()(sounding))


def test_blocks_of_a_large_batch_change_nothing(network):
    sounding = MovingUsers().problem(range(8)).observation
    assert len(sounding.blocks()) > 1 and len(sounding.blocks()[0].by_users()) > 1
    assert_close(network(sounding)[-1:], network(sounding[7]), atol=1e-8)


CELLS = {
    "sixteen soundings": SMALL.changed(soundings=16),
    "half an interval": SMALL.changed(ahead=0.5),
    "streams and limited antennas": SMALL.changed(rx=2, streams=2, groups=8),
    "one subband of an odd panel": SMALL.changed(columns=5, rows=3, polarizations=1, subbands=1),
    "strong, unequal links": SMALL.changed(snr_db=40.0, spread_db=10.0),
}


@pytest.mark.parametrize("cell", CELLS.values(), ids=CELLS)
def test_the_network_beats_its_twin_and_the_last_sounding_and_knows_its_error(cell, network):
    data = cell.problem(range(48), dtype=torch.complex64)
    ours = data.objective(network(data.observation))
    for rival in (network.untrained(), unfold.Chain(baselines.last_sounding, unfold.WMMSE())):
        gain = ours - data.objective(rival(data.observation))
        assert gain.mean() > 2 * gain.std() / 48**0.5
    missed, expected = data.truth.errors(network.estimate(data.observation))
    assert abs(10 * (expected.mean() / missed.mean()).log10()) < 2


@pytest.mark.parametrize("ahead", [0.0, 1.0])
def test_one_sounding_alone_is_still_cleaned_of_its_noise(ahead, network):
    data = MovingUsers(soundings=1, ahead=ahead).problem(range(8), dtype=torch.complex64)
    chains = unfold.Chain(baselines.last_sounding, unfold.WMMSE()), plain(), network
    last, classic, ours = (data.objective(chain(data.observation)).mean() for chain in chains)
    assert last < classic < ours


@pytest.mark.parametrize(("factor", "kept"), [(0.5, 0.9), (2, 0.9), (1e4, 0.3)])
def test_a_misjudged_pilot_noise_does_not_ruin_the_rate(factor, kept, network):
    data = SMALL.changed(subbands=8).problem(range(16))
    with (
        pytest.warns(match="not in dB") if factor > 100 else warnings.catch_warnings(action="error")
    ):
        misjudged = rebuilt(data.observation, pilot_noise=factor * data.observation.pilot_noise)
    right, wrong = (data.objective(network(x)).mean() for x in (data.observation, misjudged))
    assert wrong > kept * right


def test_the_rate_does_not_fall_as_the_power_rises_to_90_db(network):
    cells = (SMALL.changed(snr_db=x, pilot_snr_db=20.0).problem(range(16)) for x in (50.0, 90.0))
    lower, higher = (data.objective(network(data.observation)).mean() for data in cells)
    assert higher > 0.98 * lower


def test_weights_move_the_rate_to_a_user(network):
    data = SMALL.problem(range(8))
    rates = [
        data.truth.rates(network(rebuilt(data.observation, weights=weights))).mean(0)
        for weights in ([1, 1, 1], [10, 1, 0])
    ]
    assert rates[1][0] > rates[0][0] + 0.5
    assert rates[1][2] < 1e-3


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("pilot_noise", [0.0, 0.1])
def test_silent_users_clean_pilots_and_watts_give_feasible_precoders(dtype, pilot_noise, network):
    received = SMALL.problem(range(3), dtype=dtype).observation.received.clone()
    received[0, :, :, 1], received[1] = 0, 0
    usual = unfold.Sounding(received, pilot_noise, 100, polarizations=2)
    watts = unfold.Sounding(1e-8 * received, 1e-16 * pilot_noise, 40, 4e-17, polarizations=2)
    classic = [baselines.last_sounding, partial(baselines.prony, order=2, threshold=2)]
    for chain in (network, plain(), *(unfold.Chain(x, baselines.robust_precoder) for x in classic)):
        precoders = chain(watts)
        assert precoders.isfinite().all()
        assert watts.violation(precoders).max() < 1e-5
        assert not precoders[0, :, 1].any()
        assert_close(watts.objective(precoders), usual.objective(chain(usual)), 2e-3)


RECEIVED = gaussian(2, 3, 4, 2, 1, 8)
HEARD = unfold.Sounding(RECEIVED, 0.1)
REFUSALS = {
    r"array=\(4, 2\) with polarizations=2 has 16 antennas, but received has tx=8": lambda: (
        unfold.Sounding(RECEIVED, 0.1, array=(4, 2), polarizations=2)
    ),
    "polarizations=3 has 6 antennas": lambda: unfold.Sounding(RECEIVED, 0.1, polarizations=3),
    "array must be a whole number": lambda: unfold.Sounding(RECEIVED, 0.1, array=(2.5, 3.2)),
    r"\[B, time, subband, user, rx, tx\]": lambda: unfold.Sounding(RECEIVED[0], 0.1),
    "pilot_noise must not be negative": lambda: unfold.Sounding(RECEIVED, -5),
    "ahead must be at least 0": lambda: unfold.Sounding(RECEIVED, 0.1, ahead=-1),
    "groups=3 must divide": lambda: unfold.Sounding(RECEIVED, 0.1, groups=3),
    "channel must have shape .*subband=4": lambda: HEARD.scored_on(RECEIVED[:, 0, :1]),
    "nothing to score on.*scored_on": lambda: unfold.evaluate(plain(), HEARD),
    "alone has nothing to score on": lambda: unfold.train(unfold.load("sounding"), HEARD),
    "a Sounding alone": lambda: unfold.best_known(HEARD),
    "estimator comes before": lambda: unfold.Chain(unfold.WMMSE(), unfold.SparseBayes()),
    "takes a Sounding": lambda: plain()(HEARD.downlink()),
    "takes the .observation": lambda: plain()(HEARD.scored_on(RECEIVED[:, 0])),
    "cannot solve a Downlink": lambda: unfold.Chain(unfold.SparseBayes(), unfold.POTDC())(HEARD),
    "must return .mean, variance.": lambda: unfold.Chain(lambda x: x.received, unfold.WMMSE())(
        HEARD
    ),
    r"subband, user. must have shape \[2, 4, 2\]": lambda: unfold.Chain(
        lambda x: (x.received[:, -1], x.pilot_noise), unfold.WMMSE()
    )(HEARD),
    "guard must be false": lambda: unfold.Chain(
        unfold.Unrolled(unfold.SparseBayes(), 2, guard=True), unfold.WMMSE()
    )(HEARD),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(unfold.InputError, match=message):
        REFUSALS[message]()
