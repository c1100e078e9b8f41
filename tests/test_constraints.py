"""`constraints_of`, on the least power under SINR targets, against CVXPY and closed forms."""

import shutil
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch
from own_problems import Reflections
from support import ROOT, assert_close, gaussian, run_export, shaken

import unfold
from unfold.core.constraints import is_feasible

solvers = pytest.mark.parametrize("solver", [unfold.LBFGS(), unfold.GradientAscent()], ids=repr)


class LeastPower(unfold.SmoothProblem):
    axes = {"channel": "user tx", "target": ""}

    def variables(self):
        return {"precoder": unfold.Ball(self.sizes["tx"], self.sizes["user"], power=self.most)}

    most = 12.0

    def objective_of(self, precoder):
        return -(precoder.real.square() + precoder.imag.square()).sum((1, 2))

    def constraints_of(self, precoder):
        heard = self.channel @ precoder
        power = heard.real.square() + heard.imag.square()
        others = (power * (1 - torch.eye(self.sizes["user"]))).sum(2)
        return {"sinr": power.diagonal(dim1=1, dim2=2) / (1 + others) / self.target[:, None] - 1}


class FromZeroForcing(LeastPower):
    def variables(self):
        return {"precoder": unfold.Free(self.sizes["tx"], self.sizes["user"])}

    def initial(self):
        beams = torch.linalg.solve(self.channel @ self.channel.mH, self.channel).mH
        return {"precoder": beams * (1.01 * self.target).sqrt()[:, None, None]}  # beyond rounding


class Corner(unfold.SmoothProblem):
    """The largest x + y in a square, with x y ≤ limit. It is 1 + limit, at two of its edges."""

    axes = {"limit": "", "unit": ""}

    def variables(self):
        return {"x": unfold.Box(), "y": unfold.Box()}

    def objective_of(self, x, y):
        return self.unit * (x + y)

    def constraints_of(self, x, y):
        return {"product": 1 - x * y / self.limit}


@cache
def least_powers():
    """Some channels, and CVXPY's optimum without a budget, as a cone program."""
    channel, found = gaussian(32, 3, 3), []
    for h in channel.numpy():
        v = cp.Variable((3, 3), complex=True)
        cones = [
            cp.norm(cp.hstack([h[k] @ v, np.ones(1)]))
            <= (1 + 1 / 3) ** 0.5 * cp.real(h[k] @ v[:, k])
            for k in range(3)
        ]
        found.append(cp.Problem(cp.Minimize(cp.sum_squares(v)), cones).solve(cp.CLARABEL))
    return channel, torch.tensor(found)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_lbfgs_finds_the_least_power_and_flags_each_sample_that_has_none(dtype):
    channel, least = least_powers()
    problem, possible = LeastPower(channel, 3).to(dtype), least < LeastPower.most
    assert 4 < possible.sum() < 28
    result = unfold.solve(unfold.LBFGS(), problem, 600)
    assert result.feasible.tolist() == possible.tolist()
    assert_close(-result.objective[possible], least[possible], 5e-3)
    assert not result.converged[~possible].any()
    assert result.converged[possible].any()
    violation = problem.violation(result.solution)
    assert violation[possible].max() <= 1e-4 < violation[~possible].min()


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("solver", "rtol"), [(unfold.LBFGS(), 2e-4), (unfold.GradientAscent(), 0.02)]
)
def test_both_solvers_meet_a_constraint_between_parts_in_any_unit(solver, rtol, unit):
    limit = torch.tensor([0.1, 0.5, 2.0]).double()
    result = unfold.solve(solver, Corner(limit, unit), 300, starts=3)
    assert result.feasible.all()
    assert_close(result.objective / unit, 1 + limit.clamp_max(1), rtol)


@solvers
@pytest.mark.parametrize("options", [{}, {"guard": True}, {"starts": 3, "prune_after": [1]}])
def test_from_a_feasible_start_no_knobs_lead_to_an_infeasible_or_a_worse_solution(solver, options):
    problem = FromZeroForcing(least_powers()[0], 3)
    for size in (0.3, 3.0):
        network = shaken(unfold.Unrolled(solver, 4, **options), size)
        result = unfold.solve(network, problem, 4, tolerance=0)
        assert result.feasible.all()
        assert (result.history.diff() >= 0).all()
        assert_close(result.objective, problem.objective(network(problem)))


def test_the_best_known_is_feasible_wherever_a_solution_is():
    channel, least = least_powers()
    best = unfold.best_known(LeastPower(channel[:6], 3), starts=2)
    assert best.feasible.tolist() == (least[:6] < LeastPower.most).tolist()
    assert_close(-best.objective[best.feasible], least[:6][best.feasible], 1e-3)


def test_the_tolerance_is_that_of_the_class():
    class Lenient(Corner):
        constraint_tolerance = 0.1

    near = {"x": torch.ones(1), "y": torch.full((1,), 0.52)}
    strict, lenient = (unfold.solve(lambda _: near, cls(0.5, 1)) for cls in (Corner, Lenient))
    assert (strict.feasible.item(), lenient.feasible.item()) == (False, True)
    assert_close(Corner(0.5, 1).violation(near), 0.04, 1e-6)


def test_a_report_credits_no_infeasible_solution_and_shows_the_start():
    channel, least = least_powers()
    problem = FromZeroForcing(channel[:8], 3)
    cheat = problem.default_start() * torch.tensor([0.5, 0.5, 1, 1, 1, 1, 1, 1])[:, None, None]
    report = unfold.evaluate({"cheat": cheat}, problem, iterations=5, repeats=0)
    assert np.isnan(report["cheat"].values).tolist() == [True] * 2 + [False] * 6
    assert report["cheat"].statistics.metrics["feasible, %"].mean == 75
    assert "cheat is feasible on 75.0% of the samples" in str(report)
    assert_close(report["start"].values, problem.objective(problem.default_start()))
    assert_close(-report.reference, least[:8], 1e-3)


def test_a_report_says_when_a_network_ends_below_its_start():
    class AtTheTop(unfold.SmoothProblem):
        axes = {"top": ""}

        def variables(self):
            return {"x": unfold.Box(low=-5, high=5)}

        def initial(self):
            return {"x": self.top + 0.01}

        def objective_of(self, x):
            return 10 - (x - self.top).square()

    problem = AtTheTop(torch.linspace(0, 1, 4))
    networks = {
        keep: unfold.Unrolled(unfold.GradientAscent(0.2, keep), 1) for keep in (False, True)
    }
    text = str(unfold.evaluate({"last": networks[False], "best": networks[True]}, problem))
    assert "last ends below its start" in text
    assert "best ends below" not in text
    assert_close(networks[False](problem), problem.top + 0.01 - 0.2 * 5, 1e-5)
    assert_close(networks[True](problem), problem.top + 0.01)


def test_training_lowers_the_power_of_a_network_that_stays_feasible():
    data, network = (
        FromZeroForcing(gaussian(600, 3, 4), 3),
        unfold.Unrolled(unfold.GradientAscent(), 6),
    )
    trained = unfold.train(
        network, data[:500], 100, loss="asinh_objective", enable_progress_bar=False
    )
    test = data[500:]
    with torch.no_grad():
        assert is_feasible(test, trained(test)).all()
        ours, twin = (test.objective(x(test)) for x in (trained, network))
    assert (ours / twin).median() < 0.98


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (lambda x: x, "must return a dict"),
        (lambda x: {"mean": x.mean()}, r"'mean' must be real numbers with the batch axis first"),
        (lambda x: {"turn": 1j * x}, "'turn' must be real numbers"),
        (lambda x: {"flag": x > 0}, "'flag' must be real numbers"),
        (lambda x: {"root": (x - 2).sqrt()}, r"'root' of Wrong is NaN at the start \(sample 0\)"),
        (lambda x: {"mixed": x - x.mean()}, "must not mix samples"),
    ],
)
def test_a_constraint_of_a_wrong_kind_is_named(found, message):
    class Wrong(Corner):
        def constraints_of(self, x, y):
            return found(x * self.limit)

    with pytest.raises(unfold.InputError, match=message):
        unfold.solve(unfold.LBFGS(), Wrong(torch.linspace(0.1, 1, 5), 1))


@pytest.mark.slow
@solvers
@pytest.mark.parametrize("ending", [".pt", ".pt2", ".c", ".onnx"])
def test_an_export_keeps_the_best_feasible_solution_too(solver, ending, tmp_path):
    problem = FromZeroForcing(gaussian(8, 3, 4), 3).to(torch.complex64)
    network = shaken(unfold.Unrolled(solver, 2), 0.5).requires_grad_(False)
    path = unfold.export(network, problem[:2], tmp_path / f"m{ending}")
    got = run_export(path, problem)
    assert problem.violation(got).max() < 2e-4
    assert_close(problem.objective(got), problem.objective(network(problem)), 2e-3)


@pytest.mark.slow
def test_compiled_lbfgs_renews_its_multipliers():
    channel, least = least_powers()
    problem = FromZeroForcing(channel, 3).to(torch.complex64)
    result = unfold.solve(unfold.compile(unfold.LBFGS(), problem, 400), problem)
    assert result.feasible.all()
    assert_close(-result.objective, least, 5e-3)


STORED = ROOT / "tests/fixtures/before_constraints"


@solvers
def test_a_run_from_before_the_knobs_of_constraints_loads_and_goes_on(solver, tmp_path):
    name, problem = type(solver).__name__, Reflections().problem(range(3))
    run = shutil.copytree(STORED / name, tmp_path / "run")
    assert_close(unfold.load(run)(problem), torch.load(STORED / "expected.pt")[name], atol=1e-7)
    options = {"samples": 16, "validation_samples": 8, "batch_size": 8, "validate_every": 2}
    options |= {"loss": "objective", "logger": False, "out": run, "resume": True}
    unfold.train(unfold.Unrolled(solver, 2), Reflections(), 6, **options)
    state = torch.load(run / "checkpoints/last.ckpt")["optimizer_states"][0]["state"]
    assert [int(state[k]["step"]) for k in (0, len(state) - 1)] == [6, 2]


def test_a_module_from_before_those_knobs_loads():
    got = unfold.load(STORED / "module.pt")(Reflections().problem(range(3)))
    assert_close(got, torch.load(STORED / "expected.pt")["GradientAscent"], atol=1e-7)
