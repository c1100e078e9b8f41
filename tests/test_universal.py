"""Several starts, messages, the `universal` network, the best known and the benchmark."""

import itertools
import json
import warnings

import numpy as np
import pytest
import torch
from own_models import Perceptron
from support import CASES, assert_close, command, rebuilt, shaken

import unfold
from unfold.beamforming import RandomSizes, Rayleigh, Uneven, matched_filter
from unfold.deploy import UnfamiliarProblem
from unfold.training import Learner, Loss

WITH_STARTS = ["links", "links-streams", "fast", "wmmse", "ratios-conventional", "minimax"]


@pytest.fixture(scope="module")
def universal():
    return unfold.load("universal").requires_grad_(False)


def network(name, layers=3, **options):
    built = unfold.Unrolled(CASES[name].algorithm, layers, messages=True, width=4, **options)
    return shaken(built, 0.2).requires_grad_(False)


@pytest.mark.parametrize("name", ["links", "fast", "ratios-conventional"])
def test_starts_side_by_side_give_the_best_of_separate_runs(name):
    problem, together = CASES[name].problem(12), network(name, starts=3)
    starts = problem.other_starts(2)
    each = [
        problem.objective(x)
        for x in (network(name)(problem), *(together(problem, s) for s in starts))
    ]
    assert len(torch.stack(each).argmax(0).unique()) > 1
    assert_close(problem.objective(together(problem)), torch.stack(each).amax(0), rtol=1e-7)


def test_pruning_keeps_the_leaders_with_their_memory():
    problem, net = CASES["links"].problem(12), network("links", starts=4, prune_after=[1])
    runs = [
        unfold.solve(network("links"), problem, 3, 0, x).history
        for x in (None, *problem.other_starts(3))
    ]
    histories = torch.stack(runs, 1)
    kept = histories[:, :, 1].topk(2).indices
    assert_close(
        problem.objective(net(problem)), histories[:, :, 3].gather(1, kept).amax(1), rtol=1e-7
    )


@pytest.mark.parametrize("name", WITH_STARTS)
def test_a_race_solves_saves_and_exports_as_any_network(name, tmp_path):
    problem, net = CASES[name].problem(5), network(name, 2, starts=3, prune_after=[1], guard=True)
    plain = unfold.solve(CASES[name].algorithm, problem, 2, 0).solution
    assert_close(network(name, 2).untrained()(problem), plain, atol=1e-9)
    result = unfold.solve(net, problem, 40, 1e-3)
    assert_close(result.history[:, 2], problem.objective(net(problem)))
    assert_close(result.objective, problem.objective(result.solution))
    assert_close(
        unfold.solve(net, problem[3], 40, 1e-3).objective, result.objective[3:4], rtol=1e-7
    )
    unfold.save(net, tmp_path / "saved.pt")
    assert unfold.load(tmp_path / "saved.pt").requires_grad_(False)(problem).equal(net(problem))
    net.guard = False
    if name in ("links", "fast"):
        script = torch.jit.load(unfold.export(net, problem, tmp_path / "m.pt"))
        assert_close(script(*problem[:1].tensors()), net(problem[:1]), atol=1e-8)


def test_a_family_without_starts_or_edges_says_so():
    with pytest.raises(unfold.InputError, match="starts must be 1"):
        unfold.Unrolled(unfold.IterativeEigen(), 1, starts=2)(CASES["eigen"].problem())
    with pytest.raises(unfold.InputError, match="has no edges"):
        unfold.Unrolled(unfold.CapacityFixedPoint(), 1, messages=True)


def test_plain_link_ascent_reaches_water_filling_and_lets_a_station_fall_silent():
    gains = torch.tensor([4.0, 1.0, 0.1], dtype=torch.float64)
    parallel = unfold.Beamforming(gains.sqrt().diag()[None, None, :, None, None], power=2)
    level = (2 + 1 / 4 + 1) / 2  # the third channel stays dry
    result = unfold.solve(unfold.LinkAscent(), parallel, 200, 0)
    assert_close(result.objective, np.log2(level * 4) + np.log2(level), rtol=1e-5)
    clash = torch.tensor([[2.0, 1.0], [1.0, 1.0]], dtype=torch.float64)[
        None, :, None, :, None, None
    ]
    result = unfold.solve(unfold.LinkAscent(), unfold.Beamforming(clash, power=100), 50, 0)
    assert_close(result.objective, np.log2(401), rtol=1e-5)


@pytest.mark.parametrize(
    "scenario",
    [
        Rayleigh(1, 5, 1, 3, power=300.0),
        Uneven(2, 3, 2, 5, 2, 30.0, spread_db=5.0, least_weight=0.3),
    ],
    ids=["miso", "mimo"],
)
def test_universal_matches_wmmse_whatever_the_units_and_the_order(universal, scenario):
    problem = scenario.problem(range(32))
    rate = problem.objective(universal(problem))
    assert rate.mean() > 0.995 * unfold.solve(unfold.WMMSE(), problem, 100, 0).objective.mean()
    order = torch.arange(scenario.users).roll(1)
    other = rebuilt(
        problem,
        channel=1e-6 * problem.channel[:, :, order].flip(1, 3),
        noise=1e-9,
        power=1e3 * scenario.power,
        weights=7 * problem.weights[:, :, order].flip(1),
    )
    assert_close(other.objective(universal(other)) / 7, rate, rtol=1e-6)


@pytest.mark.parametrize(
    "shape", [(1, 4, 1, 4, 1), (1, 5, 1, 2, 1), (4, 1, 1, 1, 1), (2, 2, 2, 3, 2), (2, 1, 3, 1, 1)]
)
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_universal_is_finite_and_feasible_on_hard_inputs(universal, shape, dtype):
    problem = Rayleigh(*shape).problem(range(24))
    channel, weights = problem.channel.flatten(1, 2).clone(), problem.weights.flatten(1).clone()
    channel[0::4, 0], channel[1::4, 0], weights[2::4, 0], channel[3] = 0, channel[1::4, 1], 0, 0
    power = torch.logspace(-4, 6, 6).repeat_interleave(4)[:, None]
    problem = rebuilt(
        problem,
        channel=channel.view_as(problem.channel),
        weights=weights.view_as(problem.weights),
        power=power,
    ).to(dtype)
    solution = universal(problem)
    assert problem.violation(solution).max() < 1e-5
    assert (problem.objective(solution) >= 0.98 * problem.objective(matched_filter(problem))).all()


def test_power_control_is_near_the_best_on_off_pattern(universal):
    problem = Rayleigh(6, 1, 1, 1, power=100.0).problem(range(64))
    gains = 100 * problem.channel[:, :, 0, :, 0, 0].abs().square().numpy()
    patterns = np.array(list(itertools.product((0, 1), repeat=6)))
    signal, total = (
        np.einsum("bkk,pk->bpk", gains, patterns),
        np.einsum("bkj,pj->bpk", gains, patterns),
    )
    best = np.log2((1 + total) / (1 + total - signal)).sum(2).max(1)
    assert problem.objective(universal(problem)).mean() > 0.99 * best.mean()
    assert (unfold.best_known(problem).objective.numpy() > 0.98 * best).all()


@pytest.mark.parametrize("users", [2, 3])
def test_users_at_almost_one_angle_do_as_well_as_one_alone(universal, users):
    angles = 0.3 + torch.logspace(-5, -2, 6, dtype=torch.float64)[:, None] * torch.arange(users)
    channel = torch.exp(1j * torch.pi * angles.sin()[..., None] * torch.arange(4)) / 2
    problem = unfold.Beamforming(channel[:, None, :, None, None], power=100)
    assert (problem.objective(universal(problem)) > 0.99 * np.log2(101)).all()
    assert (unfold.best_known(problem).objective > 0.999 * np.log2(101)).all()


@pytest.mark.parametrize("name", ["wmmse", "ratios-conventional", "eigen"])
def test_the_best_known_is_feasible_and_never_below_the_teacher(name):
    problem = CASES[name].problem(3)
    best = unfold.best_known(problem, starts=3)
    assert_close(problem.objective(best.solution), best.objective)
    assert problem.violation(best.solution).max() < 1e-9
    assert (best.objective >= unfold.data.Teacher.of(problem).objective(problem)).all()


def test_a_pretrained_network_warns_once_far_from_its_training():
    with warnings.catch_warnings(action="error"):
        for name in unfold.pretrained():
            assert (
                name in ("universal", "downlink", "sounding") or unfold.load(name).watch is not None
            )
        unfold.load("miso")(Rayleigh(users=6, power=2.0).problem(range(8)))
    for far in (Rayleigh(10, 1, 1, 1), Rayleigh(power=1e4)):
        miso = unfold.load("miso")
        with pytest.warns(UnfamiliarProblem, match="universal") as caught:
            unfold.solve(miso, far.problem(range(8)), 4)
            miso(far.problem(range(8)))
        assert len(caught) == 1


def test_random_sizes_train_on_a_new_size_each_step_and_validate_on_others():
    net, shapes = unfold.Unrolled(unfold.LinkAscent(), 1), []
    net.register_forward_pre_hook(lambda m, x: shapes.extend([x[0].channel.shape] * m.training))
    unfold.train(
        net, RandomSizes(sizes=6), 6, loss="log_objective", batch_size=2, validation_samples=2
    )
    assert len(set(shapes)) >= 5
    numbers = [
        {part.size_number for part in RandomSizes().parts(s)} for s in ("train", "validation")
    ]
    assert not numbers[0] & numbers[1]


def test_uneven_users_have_their_correlation_spread_and_weights():
    close = Uneven(users=2, correlation=0.9).problem(range(2000)).channel[:, 0, :, 0, 0]
    assert_close((close[:, 0] * close[:, 1].conj()).mean().real, 0.9, atol=0.04)
    spread = Uneven(tx=256, spread_db=8.0, least_weight=0.1).problem(range(500))
    assert_close((10 * spread.snr().log10()).std(), 8, atol=0.4)
    assert_close(spread.weights.mean(), 0.55, atol=0.02)


@pytest.mark.slow
def test_the_benchmark_scores_any_method_on_fixed_samples(universal, tmp_path):
    methods = {"ours": universal, "small": Perceptron(), "loud": lambda p: 3 * matched_filter(p)}
    report = unfold.benchmark(methods, settings=["miso_10db", "siso_10"], samples=6, repeats=0)
    problem = Rayleigh(10, 1, 1, 1, power=1.0).problem(range(6), "test")
    ours, entry = problem.objective(universal(problem)), report["siso_10"]["ours"]
    wmmse = unfold.solve(unfold.WMMSE(), problem, 100, 0).objective
    best = unfold.best_known(problem).objective
    expected = [ours.mean() / wmmse.mean(), (ours / wmmse).min(), ours.mean() / best.mean()]
    assert_close([entry.share.mean, entry.worst, entry.share_of_best.mean], expected, rtol=1e-5)
    assert ("small" in report["miso_10db"], "small" in report["siso_10"]) == (True, False)
    assert "loud exceeds a constraint by up to 800.00%" in str(report)
    keys = ("benchmark=beamforming", "benchmark.settings=[siso_10]", "evaluation.samples=6")
    command("evaluate", *keys, f"out={tmp_path}")
    rows = json.loads((tmp_path / "evaluation" / "results.json").read_text())["settings"]["siso_10"]
    assert_close(rows["universal"]["share"]["mean"], entry.share.mean)
    assert (
        rows["universal"]["speedup"]
        == rows["100 WMMSE iterations"]["seconds"] / rows["universal"]["seconds"]
    )
    against_best = unfold.evaluate(
        {"ours": universal}, problem, reference="best_known", iterations=1, repeats=0
    )
    assert_close(against_best.reference, best)


def test_the_loss_can_count_the_earlier_layers():
    problem, net = CASES["links"].problem(), network("links", starts=2).requires_grad_()
    history = unfold.solve(net, problem, 3, 0).history
    learner = Learner(net, Loss("log_objective", 0, earlier_layers=0.5))
    expected = -(history[:, 3].log() + 0.5 * history[:, 1:3].log().mean(1)).mean()
    assert_close(learner._measure(problem, 1.0)[0], expected)
