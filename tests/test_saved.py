"""Saved and pretrained networks, and the formats that later versions must still open."""

import shutil
import sys

import pytest
import scipy.stats
import torch
import yaml
from own_models import Perceptron
from support import CASES, ROOT, assert_close, command, every_case, shaken

import unfold
from unfold.core.catalogue import CATALOGUE, FOLDER
from unfold.core.observed import views
from unfold.core.scenario import SCENARIOS
from unfold.data import Samples
from unfold.data.teacher import _read

FORMAT_1 = ROOT / "tests" / "fixtures" / "format_1"
FORMAT_2 = FORMAT_1.with_name("format_2")


@every_case
def test_a_saved_network_loads_as_it_was(case, tmp_path):
    network = shaken(case.network(2, tied=True, guard=True, extra_iterations=1), 0.3)
    unfold.save(network, tmp_path / "network.pt")
    assert unfold.load(tmp_path / "network.pt")(case.problem()).equal(network(case.problem()))


def edited(tmp_path, change):
    unfold.save(CASES["fast"].network(1), tmp_path / "network.pt")
    content = torch.load(tmp_path / "network.pt")
    change(content["unfold"])
    torch.save(content, tmp_path / "network.pt")
    return tmp_path / "network.pt"


def test_a_newer_format_is_refused_by_name(tmp_path):
    with pytest.raises(unfold.InputError, match=r"has network format 3.*up to 2"):
        unfold.load(edited(tmp_path, lambda packed: packed.update(format=3)))


def test_loading_imports_nothing_that_the_file_names(tmp_path):
    path = edited(tmp_path, lambda packed: packed["network"]["algorithm"].update(name="this.s"))
    with pytest.raises(unfold.InputError, match=r"algorithm\.name must be one of"):
        unfold.load(path)
    assert "this" not in sys.modules


def test_other_files_are_refused(tmp_path):
    torch.save({"weights": torch.ones(2)}, tmp_path / "other.pt")
    (tmp_path / "cut.ckpt").write_bytes((FORMAT_1 / "checkpoints" / "last.ckpt").read_bytes()[:999])
    for name, message in (("other.pt", "not a network"), ("cut.ckpt", "truncated"), ("x", "miso")):
        with pytest.raises(unfold.InputError, match=message):
            unfold.load(tmp_path / name)


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_run_of_each_format_loads_evaluates_and_resumes(folder, tmp_path):
    run, kept = shutil.copytree(folder, tmp_path / "run"), torch.load(folder / "expected.pt")
    problem = unfold.Beamforming(*kept["inputs"])
    assert_close(unfold.load(run)(problem), kept["solution"], atol=1e-7)
    command("evaluate", f"run={run}")
    command("train", "resume=true", "trainer.max_steps=9", f"out={run}")
    assert torch.load(run / "checkpoints" / "last.ckpt")["global_step"] == 9


def test_a_module_of_format_2_loads():
    module, kept = unfold.load(FORMAT_2 / "module.pt"), torch.load(FORMAT_2 / "expected.pt")
    assert type(module) is Perceptron
    problem = unfold.Beamforming(*kept["inputs"]).to(torch.complex64)
    assert_close(module(problem), kept["module"], atol=1e-6)


def test_a_cache_entry_of_format_1_loads():
    problem = unfold.Beamforming(*torch.load(FORMAT_1 / "expected.pt")["inputs"])
    expected = unfold.solve(unfold.WMMSE(), problem, 20, tolerance=0)
    assert_close(_read(FORMAT_1 / "cache_entry.npz").objective, expected.objective)


def preset(name, capsys):
    command("train", f"experiment={name}", "--cfg", "job")
    return yaml.safe_load(capsys.readouterr().out)


@pytest.mark.parametrize("name", unfold.pretrained())
@pytest.mark.slow_except("miso", "realtime")
def test_a_pretrained_network_is_small_and_fits_its_preset(name, capsys):
    config, network = preset(name, capsys), unfold.load(name)
    size = (FOLDER / f"{name}.pt").stat().st_size
    if isinstance(network, unfold.Chain):
        wanted = config["precoder"] | {"algorithm": {"name": config["precoder"]["algorithm"]}}
        assert network.precoder.spec() == unfold.Unrolled.from_spec(wanted).spec()
        network, config["algorithm"] = network.estimator, {"name": "unfold.SparseBayes"}
        size /= 2
    assert size < (80_000 * network.layers if network.messages else 100_000)
    assert network.spec() == {**config["network"], "algorithm": config["algorithm"]}


@pytest.mark.parametrize("name", unfold.pretrained())
@pytest.mark.slow_except("miso", "realtime")
@torch.no_grad()
def test_a_network_beats_its_twin_just_where_the_catalogue_says_so(name, capsys):
    config, network = preset(name, capsys), unfold.load(name)
    scenario, twin = SCENARIOS.build(config["scenario"]), network.untrained()

    def gains(problem):
        seen = views(problem)[0]
        return problem.objective(network(seen)) - problem.objective(twin(seen))

    if len(sizes := scenario.parts("test")) > 1:
        # The samples of one size are alike, so each size counts once in the interval.
        paired = torch.stack([gains(size.problem(range(8))).mean() for size in sizes])
    else:
        samples = Samples.of(scenario, "test", config["evaluation"]["samples"])
        paired = torch.cat([gains(samples.problem(chunk)) for chunk in samples.chunks()])
    low, high = scipy.stats.ttest_1samp(paired.numpy(), 0).confidence_interval(0.95)
    print(f"{name} gains {low:.3g} to {high:.3g}")
    assert (low > 0) == CATALOGUE[name].beats_twin
    assert high > 0, "training has made it worse"
