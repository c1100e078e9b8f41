"""A `SmoothProblem` in files, commands, reports and exports, and steps that use autograd."""

import json
import subprocess

import numpy as np
import pytest
import scipy.io
import torch
from own_problems import Everything, Reflections
from support import QUICK, ROOT, assert_close, command, gaussian, python, rebuilt, shaken

import unfold
from unfold.beamforming import Rayleigh, matched_filter
from unfold.core import scaled
from unfold.core.algorithm import ALGORITHMS
from unfold.data import FileScenario
from unfold.reproduce.textbook import TextbookWMMSE

DATA = Everything(torch.linspace(1, 2, 20), gaussian(20, 2, 4), gaussian(20, 4, 4, seed=1))
SOURCE = (
    *("scenario=file", "scenario.family=Everything", "scenario.variable=P", "scenario.axes=sample"),
    *("scenario.channel.variable=H", "scenario.channel.axes=tx rx sample"),
    *("scenario.target.variable=T", "scenario.target.axes=tx tx sample"),
)


@pytest.fixture
def source(tmp_path):
    arrays = {
        "P": DATA.power,
        "H": DATA.channel.permute(2, 1, 0),
        "T": DATA.target.permute(1, 2, 0),
    }
    scipy.io.savemat(tmp_path / "in.mat", {name: x.numpy() for name, x in arrays.items()})
    return (*SOURCE, f"scenario.path={tmp_path}/in.mat")


@pytest.mark.parametrize("ending", ["mat", "npz"])
def test_solve_writes_an_array_for_each_part_and_evaluate_reads_them(ending, source, tmp_path):
    file = tmp_path / f"out.{ending}"
    command("solve", *source, f"file={file}", "solve.max_iterations=8", "solve.starts=2")
    expected = unfold.solve(unfold.LBFGS(), DATA, 8, starts=2)
    for name, part in DATA.unpack(expected.solution).items():
        stored = unfold.read_array(file, name)
        assert np.iscomplexobj(stored) == part.is_complex()
        assert_close(stored.reshape(part.shape), part, atol=1e-9)
    parts = DATA.unpack(expected.solution)
    methods = {"file": file, "dict": parts, "function": lambda problem: parts}
    report = unfold.evaluate(methods, DATA, iterations=2, repeats=0, reference=unfold.LBFGS())
    for label in methods:
        assert_close(report[label].values, expected.objective)


@pytest.mark.slow
def test_the_commands_train_evaluate_and_export_from_a_file(source, tmp_path):
    run = tmp_path / "run"
    command("train", *source, "algorithm=gradient_ascent", *QUICK, "network.layers=1", f"out={run}")
    command("evaluate", f"run={run}")
    results = json.loads((run / "evaluation" / "results.json").read_text())
    assert [row["method"] for row in results["methods"]][2:] == ["LBFGS", "GradientAscent", "start"]
    problem = DATA[:7].to(torch.complex64)
    got = torch.jit.load(run / "model.pt")(*DATA[:7].tensors())
    assert_close(got, unfold.load(run)(problem), atol=1e-4)


def test_a_file_scenario_takes_the_class_and_names_what_is_missing(source):
    path = source[-1].partition("=")[2]
    with pytest.raises(unfold.InputError, match=r'scenario\.channel\.axes="sample rx tx"'):
        FileScenario(path, "P", "sample", family=Everything)
    with pytest.raises(unfold.InputError, match="Did you mean Everything"):
        FileScenario(path, "P", "sample", family="Everythin")


def test_a_sweep_changes_an_argument_in_decibels():
    problem = Reflections().problem(range(4))
    report = unfold.evaluate(None, problem, iterations=3, repeats=0, sweep={"noise_db": [10]})
    expected = unfold.solve(unfold.LBFGS(), rebuilt(problem, noise=10.0), 3, 0).objective
    assert_close(report.sweep.comparisons[0].curves[0].finals[0], expected)


def run_export(path, problem):
    if path.suffix in (".c", ".onnx"):
        return unfold.load_export(path)(problem)
    module = torch.jit.load(path) if path.suffix == ".pt" else torch.export.load(path).module()
    return module(*problem.tensors())


class Functional(unfold.PointAlgorithm):
    solves = unfold.Beamforming
    knobs = (unfold.StepSize(default=0.1),)

    def initial(self, problem):
        return matched_filter(problem)

    def update(self, problem, point, knobs):
        slope = torch.func.grad(lambda x: problem.objective(x).sum())(point)
        return point + scaled(slope, knobs.step_size)


NETWORKS = {
    "own step": (Functional(), Rayleigh().problem(range(12))),
    "lbfgs": (unfold.LBFGS(2), DATA),
    "two bits": (unfold.GradientAscent(), rebuilt(Reflections().problem(range(12)), bits=2)),
}


@pytest.mark.parametrize("ending", ["pt", "pt2", "c", "onnx"])
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.slow
def test_a_step_that_takes_a_gradient_exports(name, ending, tmp_path):
    algorithm, problem = NETWORKS[name]
    network, problem = shaken(unfold.Unrolled(algorithm, 1), 0.1), problem.to(torch.complex64)
    path = unfold.export(network, problem[:4], tmp_path / f"network.{ending}")
    for other in (problem[4:11], problem[11]):
        assert_close(run_export(path, other), network(other), atol=1e-3)


def test_the_header_says_where_each_part_lies(tmp_path):
    unfold.export(Start(), DATA, tmp_path / "mine.c")
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "mine.h"\n'
        'int main(void) { printf("%d %d", mine_gain_OFFSET, mine_gain_FLOATS); return 0; }\n'
    )
    subprocess.run(["cc", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    first, count = map(int, subprocess.check_output(tmp_path / "main").split())
    floats = torch.view_as_real(unfold.load_export(tmp_path / "mine.c")(DATA)).flatten(1)
    assert_close(floats[:, first : first + count : 2], Start()(DATA)["gain"], rtol=1e-5)


class Start(torch.nn.Module):
    def forward(self, problem):
        return problem.unpack(problem.default_start())


def test_a_users_class_and_a_built_in_of_one_name_each_load_as_themselves(tmp_path):
    save = "unfold.save(unfold.Unrolled({}(), 2), {!r})"
    ours, theirs = str(tmp_path / "ours.pt"), str(tmp_path / "theirs.pt")
    lines = [
        "import unfold, my_algorithm",
        save.format("unfold.GradientAscent", ours),
        save.format("my_algorithm.GradientAscent", theirs),
        f"print(*(type(unfold.load(x).algorithm).__module__ for x in {(ours, theirs)}))",
    ]
    homes = python("-c", "\n".join(lines), cwd=ROOT / "examples").stdout.split()
    assert homes == ["unfold.smooth.gradient_ascent", "my_algorithm"]
    alone = python("-c", f"import unfold; unfold.load({theirs!r})", check=False)
    assert "GradientAscent is a class of your own" in alone.stderr


def test_only_the_algorithms_of_the_first_releases_are_saved_under_a_bare_name():
    """A later built-in must not take a name under which a user's own class has been saved."""
    bare = {
        *("CapacityAlternating", "CapacityFixedPoint", "ConventionalQT", "DualAlgorithm"),
        *("ExtrapolatedQT", "FastDownlink", "FastWMMSE", "IterativeEigen", "IterativeMinimax"),
        *("LinkAscent", "ModeDropping", "NaiveWMMSE", "NonhomogeneousQT", "POTDC", "RAGES"),
        *("PointAlgorithm", "QuadraticTransform", "RelayAlgorithm", "RelayPowerIteration", "WMMSE"),
        TextbookWMMSE.__name__,  # registered only once its module is imported
    }
    ours = {c.__name__ for c in ALGORITHMS.classes.values() if c.__module__.startswith("unfold.")}
    assert "LBFGS" in ours - bare
    assert {name for name in ours if f"unfold.{name}" not in ALGORITHMS.classes} == bare
