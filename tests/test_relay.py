from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import torch
from support import assert_close, assert_monotone, gaussian, rebuilt, reference

import unfold
from unfold import TwoWayRelay, relay
from unfold.relay import RelayOnLine

EXACT = [unfold.POTDC(), unfold.RAGES()]


def example(name):
    data = reference(f"relay_{name}")
    return TwoWayRelay(*(data[n] for n in TwoWayRelay.arguments), name == "diagonal"), data


def optimum(algorithm, problem):
    return unfold.solve(algorithm, problem, 2000, tolerance=1e-11)


@pytest.mark.parametrize("name", ["asymmetric", "coloured", "diagonal", "symmetric"])
@pytest.mark.parametrize("algorithm", [*EXACT, unfold.RelayPowerIteration()])
def test_reference_optima(name, algorithm):
    problem, data = example(name)
    result = optimum(algorithm, problem)
    assert_close(problem.objective(data["solution"]), data["optimum"])
    assert_close(problem.objective(result.solution), data["optimum"], rtol=0, atol=1e-5)
    assert_close(problem.power(result.solution), data["relay_power"])
    assert_monotone(result.history)


def papers_matrices(problem):
    """A_i, B_i and Q of the first sample in full size, eq. (7), (18), (19), (27) and (33)."""
    f, b, power, budget, noise, cover = (x[0].numpy() for x in problem.tensors())
    cover = cover if cover.ndim else cover * np.eye(f.shape[1])
    ff, bb = ([np.outer(h, h.conj()) for h in channels] for channels in (f, b))
    q = np.kron((power[0] * ff[0] + power[1] * ff[1] + cover).T, np.eye(f.shape[1]))
    bs = [np.kron(cover, bb[i]).T + noise[i] / budget * q for i in (0, 1)]
    return [power[1 - i] * np.kron(ff[1 - i], bb[i]).T + bs[i] for i in (0, 1)], bs


def traces(a1, a2, b1, b2):
    """X and tr(M X) for each matrix, in the basis where B_1 is I, which Clarabel solves best."""
    x, white = cp.Variable(a1.shape, hermitian=True), np.linalg.inv(np.linalg.cholesky(b1))
    return x, [cp.real(cp.trace(white @ m @ white.conj().T @ x)) for m in (a1, a2, b1, b2)]


def form(matrix, gain):
    g = gain.numpy().ravel("F")
    return (g.conj() @ matrix @ g).real


@pytest.mark.parametrize(
    "problem", [example("coloured")[0][0], RelayOnLine(d2=0.5, noise=0.1).problem([0])]
)
def test_a_potdc_step_solves_program_51(problem):
    (a1, a2), (b1, b2) = papers_matrices(problem)
    before, after = (unfold.solve(EXACT[0], problem, k, tolerance=0).solution[0] for k in (0, 1))
    centre = form(b2, before) / form(b1, before)
    x, (t1, t2, one, beta) = traces(a1, a2, b1, b2)
    program = cp.Problem(cp.Maximize(cp.log(t1) + cp.log(t2) - beta / centre), [x >> 0, one == 1])
    expected = program.solve(solver="CLARABEL")
    ours = [form(m, after) / form(b1, after) for m in (a1, a2, b2)]
    assert_close(np.log(ours[0] * ours[1]) - ours[2] / centre, expected, rtol=0, atol=1e-6)
    assert_close(ours[2], beta.value, rtol=1e-3)


@pytest.mark.parametrize("scenario", [RelayOnLine(), RelayOnLine(d2=0.5, noise=0.01)])
def test_potdc_and_rages_agree_below_the_bound(scenario):
    problem = scenario.problem(range(200))
    potdc, rages = (optimum(algorithm, problem) for algorithm in EXACT)
    assert_close(potdc.objective, rages.objective, rtol=0, atol=1e-5)
    assert_monotone(potdc.history)
    slack = relay.upper_bound(problem) - torch.maximum(potdc.objective, rages.objective)
    assert 0 <= slack.min() <= slack.max() < 0.01
    loss = rages.objective - optimum(unfold.RAGES("1d"), problem).objective
    assert -1e-9 < loss.min() <= loss.mean() < 0.01


def test_the_bound_is_the_largest_of_the_segments_programs():
    problem, segments = RelayOnLine(2).problem([0]), 3
    (a1, a2), (b1, b2) = papers_matrices(problem)
    x, (t1, t2, one, beta) = traces(a1, a2, b1, b2)

    def largest(cost, *limits):
        goal = cp.Maximize(cp.log(t1) + cp.log(t2) - cost)
        return cp.Problem(goal, [x >> 0, one == 1, *limits]).solve(solver="CLARABEL")

    betas, best = np.linalg.eigvals(np.linalg.solve(b1, b2)).real, optimum(EXACT[0], problem)
    top = min(betas.max(), np.exp(largest(0)) / 4 ** float(best.objective))  # Lemma 4
    edges = np.geomspace(betas.min(), top, segments + 1)
    values = [
        largest(np.log(lo) + np.log(hi / lo) / (hi - lo) * (beta - lo), beta >= lo, beta <= hi)
        for lo, hi in pairwise(edges)
    ]
    assert_close(relay.upper_bound(problem, segments), [max(values) / np.log(4)], atol=1e-5)


def by_search(problem):
    """The best of a few quasi-Newton searches over all of G."""
    (a1, a2), (b1, b2) = papers_matrices(problem)

    def loss(parts):
        g = parts.view(complex)
        images = [m @ g for m in (a1, a2, b1, b2)]
        forms, signs = np.array([(g.conj() @ image).real for image in images]), [-1, -1, 1, 1]
        return np.log(forms) @ signs, (2 * (signs / forms) @ images).view(float)

    starts = np.random.default_rng(0).normal(size=(4, 2 * len(a1)))
    return -min(scipy.optimize.minimize(loss, s, jac=True, tol=1e-9).fun for s in starts) / np.log(
        4
    )


F, NOISE = gaussian(1, 2, 3), gaussian(1, 3, 1, seed=1)
DEGENERATE = {
    "zero channel": TwoWayRelay(F * torch.tensor([[1], [0]])),
    "zero backward channel": TwoWayRelay(F, F * torch.tensor([[0], [1]])),
    "parallel": TwoWayRelay(F[:, :1] * torch.tensor([[1], [2j]])),
    "orthogonal": TwoWayRelay([[[3.0, 0, 0], [0, 4.0, 0]]], terminal_noise=0.1, relay_noise=0.1),
    "rank-one noise": TwoWayRelay(F, relay_noise=NOISE @ NOISE.mH),
    "singular R_R": TwoWayRelay(gaussian(1, 2, 4), relay_noise=np.diag([1.0, 0, 0, 0])),
    "no relay noise": TwoWayRelay(F, relay_noise=0.0),
    "one antenna": TwoWayRelay(F[..., :1]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_channels_get_the_right_answer(name):
    problem = DEGENERATE[name]
    expected = by_search(problem)
    for algorithm, slack in ((EXACT[0], 1e-6), (EXACT[1], 1e-6), (unfold.RAGES("1d"), 2e-2)):
        solution = optimum(algorithm, problem).solution
        assert_close(problem.objective(solution), [expected], rtol=0, atol=slack)
        assert_close(problem.power(solution), [1.0])
    assert relay.upper_bound(problem) >= expected - 1e-9


def test_a_bracket_without_a_sign_change_is_widened(monkeypatch):
    problem = RelayOnLine().problem(range(8))
    expected = optimum(EXACT[0], problem).objective
    for ends in ([6.0, 7.0], [-9.0, -8.0]):
        wrong = torch.tensor(ends, dtype=torch.double).expand(8, 2)
        monkeypatch.setattr("unfold.relay.rages.brackets", lambda _, b=wrong: (b, b))
        assert_close(optimum(EXACT[1], problem).objective, expected, rtol=0, atol=1e-6)


def test_anomax_and_dft_against_their_definitions():
    problem = RelayOnLine(reciprocal=False).problem([0])
    (f1, f2), (b1, b2) = problem.forward[0].numpy(), problem.backward[0].numpy()
    left = np.linalg.svd(np.stack([np.kron(f2, b1), np.kron(f1, b2)], 1))[0][:, 0]
    for baseline, gain in (
        (relay.anomax, left.conj().reshape(3, 3, order="F")),
        (relay.dft, np.fft.fft(np.eye(3))),
    ):
        got = baseline(problem)[0].numpy()
        assert_close(got / got[0, 0], gain / gain[0, 0])
        assert_close(problem.power(got[None]), [1.0])


@pytest.mark.parametrize("reciprocal", [True, False])
def test_snr_balancing_against_a_general_optimizer(reciprocal):
    problem = RelayOnLine(d2=0.4, diagonal=True, reciprocal=reciprocal).problem([0])
    balanced, gain = relay.snr_balancing(problem)

    def margins(x):
        trial = rebuilt(problem, terminal_power=x[6:8] ** 2)
        g = np.diag(x[:3] + 1j * x[3:6])[None]
        spare = 3 - trial.power(g) - trial.terminal_power.sum()
        return np.append(trial.snrs(g)[0].numpy() - x[8], spare)

    limits = {"type": "ineq", "fun": margins}
    starts = np.random.default_rng(0).uniform(0.1, 0.5, (3, 9))
    found = [
        scipy.optimize.minimize(lambda x: -x[8], s, constraints=limits, tol=1e-10) for s in starts
    ]
    best = max(-each.fun for each in found if each.success)
    assert_close(balanced.snrs(gain)[0], [best, best], rtol=1e-6)
    assert_close(balanced.power(gain) + balanced.terminal_power.sum(), [3.0])
