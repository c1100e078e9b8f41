"""The examples and the papers' presets."""

import csv
import json
import re
import subprocess
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from support import QUICK, ROOT, assert_close, command, python

import unfold
from manual.gallery import EXAMPLES
from unfold.beamforming import Rayleigh
from unfold.core.algorithm import ALGORITHMS
from unfold.reproduce.textbook import TextbookWMMSE

SMALL = {"STEPS": "20", "SAMPLES": "12"}
LARGER = {  # for the claims that need more training, or more samples to count errors
    "unfolded_ista": {"STEPS": "300", "SAMPLES": "200"},
    "unfolded_detection": {"STEPS": "100", "SAMPLES": "400"},
}


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs a script at a small size, sees that it drew its picture, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    matplotlib.use("agg")

    def run(name):
        path = ROOT / "examples" / f"{name}.py"
        size = LARGER.get(name, SMALL)
        source = re.sub(
            r"(?m)^(STEPS|SAMPLES) = \d+", lambda m: f"{m[1]} = {size[m[1]]}", path.read_text()
        )
        with torch.enable_grad():  # which puts the mode back
            exec(
                compile(source, str(path), "exec"), {"__name__": "__main__", "__file__": str(path)}
            )
        plt.close("all")
        assert plt.imread(f"{name}.png").std() > 0
        return capsys.readouterr().out

    return run


def rising(*places):
    """The claim that the printed rates, at these places of the output, rise."""

    def check(printed):
        rates = [float(x) for x in re.findall(r": ([\d.]+) bit", printed)]
        assert len(places) > 1
        assert (np.diff([rates[place] for place in places]) > 0).all()
        return rates

    return check


def arrays(pattern, printed):
    return [np.array(text.split(), float) for text in re.findall(pattern, printed)]


def the_layer_doubles_the_rate(printed):
    before, after = rising(0, 1)(printed)[:2]
    assert after > 2 * before


def the_general_network_holds_up_better(printed):
    shares = dict(re.findall(r"(\w+): ([\d.]+)% of", printed))
    assert float(shares["miso"]) < 100 < float(shares["universal"])


def the_sweep_has_five_rising_curves(printed):
    curves = {}
    with Path("snr/sweep.csv").open() as file:
        for row in csv.DictReader(file):
            curves.setdefault(row["method"], []).append(float(row["mean"]))
    ours, _, _, zero_forcing, matched = means = np.array(list(curves.values()))
    assert means.shape == (5, 4)
    assert (np.diff(means) > 0).all()
    assert (ours > zero_forcing).all()
    assert (zero_forcing > matched).all()


def knowing_the_error_pays(printed):
    wmmse, network = arrays(r"gains \[(.*)\]", printed)
    for gains in (wmmse, network):
        assert gains[0] == 0
        assert gains[-1] > 0.5


def a_precoder_for_each_subcarrier_gains(printed):
    each, shared = arrays(r"gains of \[(.*?)\]", printed)
    assert each.min() > 0
    assert shared[-1] < each[-1]


def the_c_program_shares_the_power(printed):
    shares = re.findall(r"power of (\S+)", subprocess.check_output("./precode", text=True))
    assert_close([float(x) for x in shares], [2.5] * 4, atol=0.01)


def lbfgs_wins_from_a_start_of_any_scale(printed):
    ascent, lbfgs, small = (float(x) for x in re.findall(r": (\S+) after", printed))
    assert lbfgs > ascent + 0.5
    assert abs(small - lbfgs) < 0.05


def a_minimum_rate_ends_most_outages(printed):
    rising(2, 1, 0)(printed)
    greedy, guarded, _ = (float(x) for x in re.findall(r"([\d.]+)% of users", printed))
    assert guarded < greedy / 4


def means(printed, *methods):
    """These methods' rows of a printed report, as an array with a column for each mean in them."""
    rows = [re.search(rf"(?m)^ {method}  .*", printed)[0] for method in methods]
    return np.array([re.findall(r"(\S+) ± ", row) for row in rows], float)


def learned_ista_gains_5_db(printed):
    assert "NMSE (dB)" in printed
    methods = ("converged ISTA", "LISTA", "tuned ISTA", "untrained LISTA", "LMMSE")
    converged, trained, tuned, untrained, lmmse = means(printed, *methods)[:, 0]
    assert converged < trained <= tuned - 5
    assert tuned < untrained < lmmse
    assert lmmse == pytest.approx(-3, abs=0.3)  # 24 pilots see half the energy of 48 taps


def the_learned_detector_makes_fewer_errors(printed):
    assert re.search(r"(?m)^ method .* SER", printed)
    methods = ("OAMP-Net", "tuned OAMP", "untrained OAMP-Net", "converged OAMP", "LMMSE")
    trained, tuned, untrained, converged, lmmse = means(printed, *methods)[:, -1]
    assert 0 < trained < tuned < untrained < lmmse / 2
    assert converged < tuned


CLAIMS = {
    "own_file": rising(0, 1, 2),
    "first_network": rising(1, 0),
    "compare_solvers": rising(0, 1, 2, 3),
    "rate_against_snr": the_sweep_has_five_rising_curves,
    "benchmark": the_general_network_holds_up_better,
    "black_box": rising(0, 1),
    "own_algorithm": rising(1, 0),
    "own_utility": a_minimum_rate_ends_most_outages,
    "own_objective": rising(1, 0),
    "hybrid_radar": lbfgs_wins_from_a_start_of_any_scale,
    "own_problem": rising(1, 0),
    "differentiable_layer": the_layer_doubles_the_rate,
    "estimated_channels": knowing_the_error_pays,
    "aged_pilots": rising(5, 3, 1, 0),
    "cell_free": rising(0, 3),
    "surface_elements": rising(0, 1, 2, 4),
    "hybrid_chains": rising(0, 1, 2, 3),
    "sensing_tradeoff": rising(2, 0, 1),
    "unfolded_power_control": rising(0, 2, 1, 3, 5),
    "unfolded_gradient": rising(0, 1, 2, 4),
    "unfolded_hybrid": rising(0, 2, 4, 5),
    "unfolded_ista": learned_ista_gains_5_db,
    "unfolded_detection": the_learned_detector_makes_fewer_errors,
    "in_sionna": a_precoder_for_each_subcarrier_gains,
    "native_code": the_c_program_shares_the_power,
}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow_except("own_file", "first_network", "compare_solvers")
def test_an_example_runs_and_shows_what_it_claims(name, example):
    CLAIMS[name](example(name))
    assert (ROOT / "docs" / "gallery" / f"{name}.png").exists()


def test_every_script_is_in_the_gallery():
    shown = {f"{name}.py" for name in EXAMPLES} | {other for _, other in EXAMPLES.values()}
    assert {script.name for script in (ROOT / "examples").glob("*.py")} <= shown


@pytest.mark.slow
def test_a_new_algorithm_in_40_lines(tmp_path, monkeypatch):
    script = ROOT / "examples" / "my_algorithm.py"
    assert len(script.read_text().splitlines()) <= 40
    own = ("algorithm=custom", "algorithm.name=GradientAscent", "trainer.max_steps=20")
    python(script, "train", *QUICK, *own, f"out={tmp_path}")
    python(script, "evaluate", f"run={tmp_path}")
    gain = json.loads((tmp_path / "evaluation" / "results.json").read_text())["gain_over_untrained"]
    assert gain["low"] > 0
    monkeypatch.delitem(ALGORITHMS.classes, "GradientAscent", raising=False)  # an example has it
    with pytest.raises(SystemExit, match=r"GradientAscent.*plugins="):
        command("export", f"run={tmp_path}", f"file={tmp_path}/m.pt2")
    arguments = ("plugins=[my_algorithm]", f"run={tmp_path}", f"file={tmp_path}/m.pt2")
    python("-c", "from unfold.cli.export import main; main()", *arguments, cwd=script.parent)
    inputs = Rayleigh().problem(range(3), dtype=torch.complex64).tensors()
    program = torch.export.load(tmp_path / "m.pt2").module()
    assert_close(program(*inputs), torch.jit.load(tmp_path / "model.pt")(*inputs), atol=1e-5)


@pytest.mark.slow
def test_a_new_problem_in_30_lines(tmp_path):
    source = (ROOT / "examples" / "smooth_surface.py").read_text()
    assert len(source.splitlines()) <= 30
    quick = source.replace("2304", "384").replace("2048", "256").replace("steps=300", "steps=20")
    printed = python("-c", quick.replace("layers=10", "layers=2"), cwd=tmp_path).stdout
    assert float(re.search(r"interval (\S+) to", printed)[1]) > 0
    assert "surface_phases_OFFSET 32" in (tmp_path / "surface.h").read_text()


@pytest.mark.slow
def test_a_new_problem_in_120_lines(tmp_path, monkeypatch):
    script = ROOT / "examples" / "surface.py"
    assert len(script.read_text().splitlines()) <= 120
    assert not re.search(r"\b_[a-z]", script.read_text())
    assert float(re.search(r"interval (\S+) to", python(script, cwd=tmp_path).stdout)[1]) > 0
    assert (tmp_path / "surface.pt").exists()
    monkeypatch.syspath_prepend(script.parent)
    own = (
        "scenario=custom",
        "scenario.name=Surfaces",
        "algorithm=custom",
        "algorithm.name=Alternating",
    )
    command("train", "plugins=[surface]", *own, *QUICK, "trainer.max_steps=20", f"out={tmp_path}")
    command("evaluate", f"run={tmp_path}")
    command("export", f"run={tmp_path}", f"file={tmp_path}/m.pt2")
    gain = json.loads((tmp_path / "evaluation" / "results.json").read_text())["gain_over_untrained"]
    assert gain["low"] > 0


def test_the_dense_wmmse_of_the_benchmarks_is_wmmse():
    problem = Rayleigh(2, 3, 2, 16).problem(range(4))
    dense, ours = (
        unfold.solve(a, problem, 10, 0).history for a in (TextbookWMMSE(), unfold.WMMSE())
    )
    assert_close(dense, ours, rtol=1e-8)


@pytest.mark.parametrize(
    ("paper", "finding"),
    [
        ("shen", "Algorithm 1, low-rank at iteration 1 and"),
        ("chen", "Fig. 9 (30 links, high/moderate)"),
        ("pham", "capacity 3.101117 bit/s/Hz; iterations: Algorithm 1 37, Algorithm 2 16"),
        ("khabbazibasmenj", "A_sig falls throughout"),
        ("hunger", "interlacing holds, to 1e-9, in 2 of 2 draws"),
    ],
)
@pytest.mark.slow
def test_each_papers_preset(paper, finding, tmp_path):
    command(
        "evaluate", f"paper={paper}", "paper.samples=2", "paper.iterations=10", f"out={tmp_path}"
    )
    page = (tmp_path / "evaluation" / "report.html").read_text(encoding="utf-8")
    assert finding in page
    assert "data:image/png" in page
