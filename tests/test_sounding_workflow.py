"""Chains in training, reports, files and exports."""

import csv

import numpy as np
import pytest
import torch
from support import QUICK, assert_close, command, gaussian, run_export
from torch import nn

import unfold
from unfold.core.models import parameter_groups
from unfold.data import FileScenario
from unfold.sounding import MovingUsers, TR38901Users, baselines

SMALL = MovingUsers(users=2, columns=4, rows=1, subbands=2, soundings=3)
BASELINES = ["SparseBayes", "own Wiener", "Prony", "LMMSE", "last sounding"]


def chain():
    estimator = unfold.Unrolled(unfold.SparseBayes(), 2)
    return unfold.Chain(estimator, unfold.Unrolled(unfold.FastDownlink(), 2))


def trained(model, data, steps=25):
    options = {"batch_size": 8, "validation_samples": 32, "enable_progress_bar": False}
    return unfold.train(model, data, steps, **options)


@torch.no_grad()
def misjudgement_db(model, data):
    missed, expected = data.truth.errors(model.estimate(data.observation))
    return abs(10 * (expected.mean() / missed.mean()).log10())


def test_training_moves_both_parts_raises_the_rate_and_calibrates_the_variance(tmp_path):
    cell = SMALL.changed(pilot_snr_db=-5.0, subbands=6, soundings=6)
    model, data = trained(chain(), cell), cell.problem(range(64))
    assert model.estimator.is_trained and model.precoder.is_trained
    ours, twin = (data.objective(x(data.observation)).mean() for x in (model, model.untrained()))
    assert ours > 1.03 * twin
    assert misjudgement_db(model, data) < 1 < misjudgement_db(model.untrained(), data)
    unfold.save(model, tmp_path / "chain.pt")
    assert_close(unfold.load(tmp_path / "chain.pt")(data.observation), model(data.observation))


class Decay(nn.Module):
    def __init__(self):
        super().__init__()
        self.factor, self.error = nn.Parameter(torch.tensor(1.0)), nn.Parameter(torch.tensor(0.0))

    def forward(self, sounding):
        last = sounding.received[:, -1]
        return self.factor * last, self.error.exp().expand(last.shape[:3])


def test_a_module_of_ones_own_learns_the_wiener_filter_from_noisy_soundings_alone():
    now, change, noise = (gaussian(400, 4, 2, 1, 8, seed=k) for k in range(3))
    later = 0.6 * now + 0.8 * change + 0.5**0.5 * noise
    data = unfold.Sounding(now[:, None], 0).scored_on(later, pilot_noise=0.5)
    model = unfold.Chain(Decay(), unfold.Unrolled(unfold.FastDownlink(), 1))
    model = unfold.train(model, data, 120, learning_rate=0.03, batch_size=16, validate_every=120)
    assert_close(model.estimator.factor, 0.6, atol=0.03)
    assert_close(model.estimator.error.exp(), 0.64, atol=0.05)
    assert not model.precoder.is_trained


def test_a_report_has_the_tuned_baselines_the_bound_and_the_nmse_of_each_layer(tmp_path):
    network = unfold.load("sounding")
    report = unfold.evaluate({"ours": network}, SMALL, samples=12, repeats=1)
    assert list(report) == ["ours", "untrained ours", *BASELINES, "bound: WMMSE on the truth"]
    strongest = max(BASELINES, key=lambda name: report[name].values.mean())
    assert_close(report.reference, report[strongest].values)
    assert str(report).count("was tuned on validation samples") == len(BASELINES)
    report.save(tmp_path)
    assert (tmp_path / "nmse_vs_iterations.png").exists()
    with (tmp_path / "nmse.csv").open() as file:
        curve = [row for row in csv.DictReader(file) if row["method"] == "untrained ours"]
    data = SMALL.problem(range(12), dtype=torch.complex64)
    channel = data.truth.received[:, 0]
    for k, row in enumerate(curve):
        cut = unfold.Chain(unfold.SparseBayes(), network.untrained().precoder, iterations=k)
        error = (cut.estimate(data.observation).mean - channel).abs().square().sum((1, 3, 4))
        nmse = 10 * (error / channel.abs().square().sum((1, 3, 4))).mean().log10()
        assert_close(float(row["mean"]), nmse, 1e-3)
        rate = data.objective(cut(data.observation))
        assert_close(report["untrained ours"].history[:, k], rate, 1e-3)
    assert len(curve) == 1 + network.depth
    assert_close(report["untrained ours"].statistics.metrics["NMSE (dB)"].mean, nmse, 1e-3)


def test_tuning_finds_the_iteration_at_which_plain_steps_begin_to_fit_the_noise():
    cell = MovingUsers(users=4, columns=4, subbands=4, pilot_snr_db=-5.0)
    data = cell.problem(range(8), "validation", dtype=torch.complex64)
    best, options = baselines.tuned(data, data)["SparseBayes"]
    rates = {}
    for count in (0, options["iterations"], 20):
        other = unfold.Chain(unfold.SparseBayes(), best.precoder, iterations=count)
        rates[count] = data.objective(other(data.observation)).mean()
    assert 0 < max(rates, key=rates.get) == best.iterations < 20


@pytest.mark.slow
@pytest.mark.parametrize("sweep", [{"speed_kmh": [60.0, 3.0]}, {"pilot_snr_db": [-10.0, 10.0]}])
def test_a_sweep_tunes_again_at_each_point(sweep):
    report = unfold.evaluate({"ours": "auto"}, SMALL, samples=16, repeats=0, sweep=sweep)
    for name in ("ours", *BASELINES):
        (_, hard), (_, easy) = report.sweep.series()[name]
        assert easy.objective.mean > hard.objective.mean
    notes = [[x.method.note for x in each.curves] for each in report.sweep.comparisons]
    assert notes[0] != notes[1]


def test_a_report_on_a_problem_says_that_its_baselines_saw_the_test_samples():
    data = SMALL.problem(range(4))
    report = unfold.evaluate(
        None, data.observation.scored_on(data.truth.received[:, 0], 0.1), repeats=0
    )
    assert "every rate is too low" in str(report)
    assert "LMMSE was tuned on the test samples" in str(report)


@pytest.mark.slow
def test_the_benchmark_refers_to_the_strongest_baseline():
    report = unfold.benchmark({"ours": "auto"}, "sounding", settings=["line_noisy"], samples=16)
    entries = report["line_noisy"]
    strongest = max(entries[name].values.mean() for name in BASELINES)
    assert_close(entries["ours"].share.mean, entries["ours"].values.mean() / strongest)
    assert report.mean_share("ours") > 1.1


@pytest.fixture
def tracks(tmp_path):
    """Twenty users of 11 time steps. An entry's real part is its user, and the other its time."""
    user, time = np.meshgrid(np.arange(1, 21), np.arange(11), indexing="ij")
    np.save(tmp_path / "h.npy", (user + 1j * time)[..., None, None] * np.ones((3, 4)))
    layout = {"axes": "user time subcarrier tx", "family": "sounding", "group": 2}
    return lambda **keys: FileScenario(tmp_path / "h.npy", **layout, **keys)


def whole(scenario, split):
    return scenario.problem(range(scenario.size(split)), split)


def test_the_windows_of_a_user_stay_in_one_split(tracks):
    scenario = tracks(soundings=3, interval=2, ahead=0.5, stride=1, added_noise=0)
    users = []
    for split, cells in (("train", 7), ("validation", 1), ("test", 2)):
        data = whole(scenario, split)
        heard, later = (x.received[:, :, 0, :, 0, 0] for x in (data.observation, data.truth))
        times = torch.cat([heard, later], 1).imag[..., 0]
        assert times.tolist() == [[k, k + 2, k + 4, k + 5] for k in range(6)] * cells
        assert (heard.real == later.real).all()
        users += set(heard.real.flatten().tolist())
    assert scenario.origins([1, 8], "train")["window"].tolist() == [1, 2]
    assert sorted(users) == list(range(1, 21))


def test_noise_is_added_at_each_users_snr_and_depends_on_the_sample_alone(tracks):
    scenario, clean = tracks(soundings=4, pilot_snr_db=10), tracks(soundings=4, added_noise=0)
    data, exact = whole(scenario, "train"), whole(clean, "train")
    assert len(data) == 14
    assert_close(data.observation.pilot_noise, exact.observation.gain / 10)
    noise = (data.observation.received - exact.observation.received).abs().square()
    assert_close((noise.mean((1, 2, 4, 5)) / data.observation.pilot_noise).mean(), 1, 0.08)
    assert torch.equal(data.truth.received, exact.truth.received)
    assert torch.equal(scenario.problem([5], "train").tensors()[0], data[5].tensors()[0])
    louder = scenario.changed(pilot_snr_db=0).problem([5], "train").observation
    assert_close(louder.pilot_noise, 10 * data[5].observation.pilot_noise)


def test_real_soundings_get_no_noise_and_a_truth_that_is_known_to_be_noisy(tracks, capsys):
    data = whole(tracks(soundings=4, pilot_noise=0.2), "test")
    assert torch.equal(data.observation.received.real, data.observation.received.real.round())
    assert (data.observation.pilot_noise == 0.2).all() and (data.truth.pilot_noise == 0.2).all()
    assert "no noise is added" in capsys.readouterr().err


def test_a_file_may_hold_soundings_and_their_truth(tmp_path):
    heard, later = gaussian(10, 3, 2, 4), gaussian(10, 2, 4, seed=1)
    np.savez(tmp_path / "h.npz", heard=heard, later=later)
    truth = {"variable": "later", "axes": "sample user tx"}
    with pytest.raises(unfold.InputError, match=r"add scenario\.family=sounding"):
        FileScenario(tmp_path / "h.npz", "heard", "sample time user tx", soundings=2)
    keys = {"family": "sounding", "pilot_noise": 0.1, "power": 7, "truth": truth}
    data = whole(FileScenario(tmp_path / "h.npz", "heard", "sample time user tx", **keys), "all")
    assert_close(data.truth.received.squeeze(), later)
    assert (data.truth.power == 7).all() and not data.truth.pilot_noise.any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"soundings": 4}, "one source of noise"),
        ({"pilot_snr_db": 3}, "needs scenario.soundings"),
        ({"soundings": 4, "pilot_snr_db": 3, "pilot_noise": 1}, "one source of noise"),
        (
            {"soundings": 11, "added_noise": 1},
            "take 12 time steps, and the file's axis time has 11",
        ),
        ({"soundings": 4, "added_noise": 1, "ahead": 0.5}, "must be whole; got 0.5"),
        ({"soundings": 2.5, "added_noise": 1}, "scenario.soundings must be a whole number"),
        ({"soundings": 4, "added_noise": -1}, "added_noise must be at least 0"),
        ({"soundings": 4, "added_noise": 1, "array": [3, 2]}, "has 6 antennas"),
    ],
)
def test_windows_that_cannot_be_cut_are_refused(tracks, keys, message):
    with pytest.raises(unfold.InputError, match=message):
        tracks(**keys)


@pytest.mark.slow
def test_the_commands_train_resume_fine_tune_evaluate_and_solve(tmp_path):
    channel = (
        SMALL.changed(soundings=11, pilot_snr_db=100.0).problem(range(20)).observation.received
    )
    np.save(tmp_path / "h.npy", channel.numpy())
    keys = f"path={tmp_path}/h.npy family=sounding soundings=3 pilot_snr_db=0 polarizations=2"
    file = ["scenario=file", *(f"scenario.{key}" for key in keys.split())]
    file.append("scenario.axes=sample time subband user rx tx")
    command("train", "experiment=sounding", *file, *QUICK, "precoder.layers=1", f"out={tmp_path}/a")
    command("train", "resume=true", "trainer.max_steps=9", f"out={tmp_path}/a")
    assert unfold.load(tmp_path / "a").precoder.layers == 1
    quick = [key for key in QUICK if not key.startswith("network")]
    command("train", "run=sounding", *file, *quick, f"out={tmp_path}/b")
    command("evaluate", f"run={tmp_path}/b")
    assert "before fine-tuning" in (tmp_path / "b/evaluation/report.html").read_text()
    command("solve", f"run={tmp_path}/b", f"file={tmp_path}/v.npz")
    assert np.load(tmp_path / "v.npz")["solution"].shape == (40, 2, 2, 8, 1)
    assert not parameter_groups(unfold.load(tmp_path / "b"))[2]


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".pt", ".pt2", ".c", ".onnx"])
@torch.no_grad()
def test_the_network_exports(ending, tmp_path):
    cell, network = SMALL.changed(rows=2, ahead=0.5, groups=2), unfold.load("sounding")
    path = unfold.export(
        network, cell.problem(range(2), dtype=torch.complex64), tmp_path / f"m{ending}"
    )
    other = cell.problem(range(2, 9), dtype=torch.complex64).observation
    got = run_export(path, other)
    assert_close(got, network(other), atol=5e-3)


@pytest.mark.slow
@torch.no_grad()
def test_one_large_cell_compiles_with_vectors_inside_the_sample():
    model = unfold.Chain(unfold.load("sounding").estimator, unfold.Unrolled(unfold.GramAscent(), 1))
    sounding = MovingUsers(4, soundings=4).problem(range(3), dtype=torch.complex64).observation
    fast = unfold.compile(model, sounding[0])
    assert "#define LANES 1" in fast.source
    assert_close(fast(sounding), model(sounding), atol=5e-3)


@pytest.mark.slow
def test_3gpp_users_age_and_lie_on_the_panel_that_the_sounding_names():
    pytest.importorskip("sionna")
    cell, network = TR38901Users(ahead=0.5, pilot_snr_db=-5.0), unfold.load("sounding")
    data = cell.problem(range(4), dtype=torch.complex64)
    turned = data.observation._with_setting("array", (2, 8))
    right, wrong = (data.truth.errors(network.estimate(x))[0] for x in (data.observation, turned))
    assert right.mean() < 0.9 * wrong.mean()
    still = cell.changed(speed_kmh=0.0, pilot_snr_db=200.0).problem([0])
    assert_close(still.observation.received[:, :1], still.truth.received, atol=1e-4)
