"""The invariants of the design, over every algorithm of every family."""

from unittest import mock

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import (
    CASES,
    assert_close,
    every_case,
    every_kind_quickly,
    mostly_slow,
    rebuilt,
    shaken,
)

import unfold
from unfold.core.algorithm import ALGORITHMS
from unfold.core.utilities import utility_of

seeds = st.integers(0, 1000)


def test_the_grid_covers_every_algorithm():
    shipped = {
        cls
        for cls in ALGORITHMS.classes.values()
        if cls.__module__.startswith("unfold.")
        and "reproduce" not in cls.__module__
        and not cls.__abstractmethods__
    }
    assert shipped == {type(case.algorithm) for case in CASES.values()}


def test_the_quick_tests_hold_five_invariants_on_every_algorithm_problem_and_utility():
    def kinds(cases):
        problems = [case.problem(1) for case in cases]
        found = [*(case.algorithm for case in cases), *problems, *map(utility_of, problems)]
        return set(map(type, found))

    everything = kinds(CASES.values())
    assert {unfold.Downlink, unfold.MaxMin} <= everything
    for test in (
        test_zero_tolerance_runs_every_iteration_and_history_holds_the_objectives,
        test_an_untrained_network_is_the_plain_iteration,
        test_any_knob_values_give_feasible_iterates,
        test_a_sample_does_not_depend_on_its_batch_and_costs_nothing_once_stopped,
        test_units_do_not_matter,
    ):
        assert not {"slow", "slow_except"} & {mark.name for mark in test.pytestmark}
        (cases,) = (mark.args[1] for mark in test.pytestmark if mark.args[:1] == ("case",))
        quick = [getattr(x, "values", [x])[0] for x in cases if not getattr(x, "marks", ())]
        assert kinds(quick) == everything


@every_case
def test_zero_tolerance_runs_every_iteration_and_history_holds_the_objectives(case):
    problem = case.problem()
    result = unfold.solve(case.algorithm, problem, max_iterations=6, tolerance=0)
    assert result.iterations.tolist() == [6] * 4
    assert not result.converged.any()
    states = case.algorithm.states(problem, 6)
    scores = [problem.objective(case.algorithm.solution(problem, state)) for state in states]
    assert_close(result.history, torch.stack(scores, 1))
    assert_close(result.objective, problem.objective(result.solution))


@every_case
@pytest.mark.parametrize("tied", [False, True])
def test_an_untrained_network_is_the_plain_iteration(case, tied):
    problem = case.problem()
    plain = unfold.solve(case.algorithm, problem, max_iterations=6, tolerance=0).solution
    assert_close(case.network(6, tied=tied)(problem), plain, atol=1e-9)
    assert_close(case.network(2, extra_iterations=4)(problem), plain, atol=1e-9)


@every_kind_quickly
@given(seed=seeds, size=st.sampled_from([0.3, 3.0, 1000.0]), double=st.booleans())
def test_any_knob_values_give_feasible_iterates(case, seed, size, double):
    problem = case.problem(seed=seed, dtype=torch.complex128 if double else torch.complex64)
    network = shaken(case.network(3), size, seed).requires_grad_(False)
    state = case.algorithm.start(problem, None)
    for layer in (1, 2, 3):
        state = network.advance(problem, state, layer)
        solution = case.algorithm.solution(problem, state)
        assert problem.violation(solution).max() <= (1e-12 if double else 1e-5)
        assert problem.objective(solution).isfinite().all()


@every_kind_quickly
def test_a_sample_does_not_depend_on_its_batch_and_costs_nothing_once_stopped(case):
    problem, algorithm = case.problem(6), case.algorithm
    with mock.patch.object(algorithm, "step", wraps=algorithm.step) as step:
        together = unfold.solve(algorithm, problem, max_iterations=60, tolerance=1e-4)
    assert sum(len(call.args[0]) for call in step.call_args_list) == together.iterations.sum()
    for index in range(6):
        alone = unfold.solve(algorithm, problem[index], max_iterations=60, tolerance=1e-4)
        assert alone.iterations == together.iterations[index]
        assert alone.converged == together.converged[index]
        assert_close(alone.solution[0], together.solution[index], atol=1e-7)
        assert_close(alone.history[0], together.history[index, : alone.history.shape[1]])


def in_other_units(problem, c):
    """The problem with its channels times c, and the objective's shift."""
    if isinstance(problem, unfold.SumOfRatios):
        return rebuilt(problem, a=c * problem.a, b=c * problem.b, noise=c**2 * problem.noise), 0
    if isinstance(problem, unfold.DeterminantQuotient):
        shift = problem.columns * (problem.alpha - 1) * torch.tensor(c, dtype=torch.double).log2()
        return rebuilt(problem, a=c * problem.a, b=c * problem.b), shift
    if isinstance(problem, unfold.TwoWayRelay):
        channels = {name: c * getattr(problem, name) for name in ("forward", "backward")}
        noises = {name: c**2 * getattr(problem, name) for name in ("relay_noise", "terminal_noise")}
        return rebuilt(problem, **channels, **noises), 0
    if isinstance(problem, unfold.RIS):
        channels = {name: c * getattr(problem, name) for name in ("direct", "incident")}
        return rebuilt(problem, **channels, noise=c**2 * problem.noise), 0
    if isinstance(problem, unfold.Sounding):
        noises = {name: c**2 * getattr(problem, name) for name in ("noise", "pilot_noise")}
        return rebuilt(problem, received=c * problem.received, **noises), 0
    powers = {
        name: c**2 * getattr(problem, name) for name in ("noise", *problem.about_the_estimate)
    }
    return rebuilt(problem, channel=c * problem.channel, **powers), 0


@every_kind_quickly
@given(seed=seeds, exponent=st.floats(-8, 8))
def test_units_do_not_matter(case, seed, exponent):
    problem, network = case.problem(seed=seed), shaken(case.network(3), 0.1, seed)
    other, shift = in_other_units(problem, 10**exponent)
    with torch.no_grad():
        expected = problem.objective(network(problem)) + shift
        assert_close(other.objective(network(other)), expected, rtol=1e-7, atol=1e-8)


@every_case
def test_the_default_start_is_deterministic_and_no_worse_than_random(case):
    problem = case.problem(64)
    first, second = (unfold.solve(case.algorithm, case.problem(64), 0) for _ in range(2))
    assert torch.equal(first.solution, second.solution)
    random = problem.random_solution(seed=1)
    assert problem.violation(random).max() < 1e-12
    assert first.objective.mean() > problem.objective(random).mean()


@every_case
def test_a_given_start_is_used_and_made_feasible(case):
    problem = case.problem()
    start = problem.random_solution(seed=2)
    result = unfold.solve(case.algorithm, problem, 3, tolerance=0, start=start.numpy())
    assert_close(result.history[:, 0], problem.objective(start))
    assert_close(case.network(3)(problem, start), result.solution, atol=1e-9)
    kept = unfold.solve(case.algorithm, problem, 0, start=50 * start).solution
    assert problem.violation(50 * start).min() > 1 > 1e-12 > problem.violation(kept).max()


@every_case
@mostly_slow
def test_gradients_agree_with_finite_differences(case):
    problem, network = case.problem(2), shaken(case.network(2), 0.1).double()
    names, parameters = zip(*network.named_parameters(), strict=True)
    # Q is left alone: a change to its zeros would move a link into another group.
    varied = [name for name in problem.arguments if name != "constraints"]

    def solution(*inputs):
        tensors = dict(zip(varied, inputs, strict=False))
        if isinstance(problem, unfold.DeterminantQuotient):
            tensors |= {name: (tensors[name] + tensors[name].mH) / 2 for name in "ab"}
        values = dict(zip(names, inputs[len(varied) :], strict=True))
        return torch.func.functional_call(network, values, rebuilt(problem, **tensors))

    inputs = [getattr(problem, name) for name in varied] + list(parameters)
    inputs = [x.detach().clone().requires_grad_() for x in inputs]
    assert torch.autograd.gradcheck(solution, inputs, fast_mode=True, atol=1e-6, rtol=1e-4)


@every_case
def test_the_guard_falls_back_to_the_classic_step_sample_by_sample(case):
    problem, algorithm = case.problem(16), case.algorithm
    wild = shaken(case.network(1), 2.0, seed=3).requires_grad_(False)
    learned = problem.objective(wild(problem))
    start, classic = unfold.solve(algorithm, problem, 1, tolerance=0).history.unbind(1)
    wild.guard = True
    kept = learned >= start - 1e-14 * start.abs()  # a step that stays put ties, up to rounding
    assert_close(problem.objective(wild(problem)), torch.where(kept, learned, classic))
