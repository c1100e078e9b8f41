"""Every solver, network and baseline on strong, weak, unequal and equal links."""

import warnings
from functools import cache

import pytest
import torch
from hard_grid import EQUAL, PROBLEMS, SAMPLES, hard_problem, methods_of, monotone_claims
from support import rebuilt

import unfold
from unfold.core import Family
from unfold.core.family import FAMILIES
from unfold.core.precision import LowPrecision

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of unfamiliar problems, and so on

ITERATIONS, COPIES, LOSS = 15, 5, 0.03
GRID = [(name, label) for name in PROBLEMS for label in methods_of(name)]
MISSES = {
    # Two users with one channel: the Gram matrix is singular to single precision.
    ("one cell", "FastLinkAscent"): "equal users at 60 dB",
    ("one cell", "massive_mimo"): "equal users at 60 dB",
    ("surface with bits", "PhaseAscent"): "equal users at 60 dB",
    # Two users in one direction: the two precisions serve different ones.
    ("cells", "FastWMMSE"): "endfire",
    ("cells", "FastWMMSE, inverse-free"): "endfire",
    ("surface with bits", "AlternatingCG"): "endfire",
}
"""Known losses without a warning, all from a single start. docs/precision.md names them."""


def leads(name, label):
    """Whether it is the problem's teacher, or the network of `load_for`."""
    family = Family.of(hard_problem(name))
    return label in (*list(family.solvers)[:1], *family.general_networks[:1])


def over(pairs, quick=leads):
    cases = [pytest.param(*x, marks=() if quick(*x) else pytest.mark.slow) for x in pairs]
    return pytest.mark.parametrize(("name", "label"), cases)


@torch.no_grad()
def solved(method, problem, **options):
    depth = method.depth if isinstance(method, unfold.Unrolled) else ITERATIONS
    return unfold.solve(method, problem, depth, tolerance=0, **options)


@cache
def neighbours(name):
    """Each sample, and then copies of it that differ by some rounding errors."""
    copies, generator = hard_problem(name).repeated(COPIES), torch.Generator().manual_seed(0)
    is_moved = torch.arange(len(copies)) % COPIES > 0

    def jittered(x):
        noise = 2e-6 * torch.randn(x.shape, dtype=x.real.dtype, generator=generator)
        return x * (1 + noise.movedim(0, -1) * is_moved).movedim(-1, 0) if x.is_complex() else x

    return copies.with_tensors([jittered(x) for x in copies.tensors()]).to(torch.complex64)


@cache
def in_double(name, label):
    """The objective at each sample's `neighbours`, `[sample, copy]`."""
    result = solved(methods_of(name)[label], neighbours(name).to(torch.complex128))
    assert not result.failed.any()
    return result.objective.reshape(-1, COPIES)


def is_warned_of(method, sample):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unfold.solve(method, sample.to(torch.complex64), 0)
    return any(x.category is LowPrecision and "complex128" in str(x.message) for x in caught)


def unwarned_losses(name, label, solution):
    """The samples on which solutions of the `neighbours` are infeasible, or far below double's.

    At a saddle point, and where an iteration is chaotic, rounding picks among local optima in
    either precision. A fault shows on most copies, and beyond double precision's own scatter.
    """
    problem = neighbours(name).to(torch.complex128)
    least, most = in_double(name, label).aminmax(dim=1)
    reached = problem.objective(solution).reshape(-1, COPIES)
    good = reached.median(1).values >= least - 2 * (most - least) - LOSS * least.abs()
    good &= reached.isfinite().all(1) & (
        problem.violation(solution).reshape(-1, COPIES) <= 1e-5
    ).all(1)
    method, bad = methods_of(name)[label], (~good).nonzero().flatten().tolist()
    unwarned = [SAMPLES[k] for k in bad if not is_warned_of(method, hard_problem(name)[k])]
    return [sample for sample in unwarned if sample != MISSES.get((name, label))]


def test_the_grid_has_every_family_algorithm_and_network():
    solved_ones = (x.problem for x in FAMILIES.values() if x.solvers)
    ours = {cls for cls in solved_ones if cls.__module__.startswith("unfold.")}
    for cls in ours:
        assert any(isinstance(hard_problem(name), cls) for name in PROBLEMS), cls
    public = [getattr(unfold, name) for name in unfold.__all__]
    algorithms = [x for x in public if isinstance(x, type) and issubclass(x, unfold.Algorithm)]
    names = {x.__name__ for x in algorithms if not x.__abstractmethods__}
    assert names | set(unfold.pretrained()) <= {label for _, label in GRID}


@over(GRID)
def test_single_precision_keeps_the_objective_or_warns(name, label):
    result = solved(methods_of(name)[label], neighbours(name))
    assert not result.failed.any()
    assert unwarned_losses(name, label, result.solution) == []


@over(GRID, quick=lambda name, label: True)
def test_ordinary_links_get_no_warning(name, label):
    ordinary = [SAMPLES.index(x) for x in ("-40 dB", "20 dB", "35 dB", "equal users at 20 dB")]
    assert not is_warned_of(methods_of(name)[label], hard_problem(name)[ordinary])


def claims_to_be_monotone(name, label):
    claim, is_rounded = (
        monotone_claims().get(label, "no"),
        getattr(hard_problem(name), "bits", None),
    )
    return claim.startswith("yes") and not (is_rounded and "until phases are rounded" in claim)


@over([pair for pair in GRID if claims_to_be_monotone(*pair)])
def test_a_monotone_algorithm_never_falls_from_its_own_start_or_a_baseline(name, label):
    problem, algorithm = hard_problem(name), methods_of(name)[label]
    baselines = [make(problem) for make in Family.of(problem).baselines.values()]
    for start in (None, *baselines):
        history = solved(algorithm, problem, start=start).history
        falls = ((-history.diff() - 1e-9) / history[:, 1:].abs()).amax(1)
        assert [SAMPLES[k] for k in (~(falls <= 1e-6)).nonzero().flatten()] == []


def has_weights(name):
    return "weights" in hard_problem(name).arguments


@over([pair for pair in GRID if has_weights(pair[0])])
@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_unit_of_the_objective_does_not_matter(name, label, unit):
    problem = neighbours(name)
    changes = {
        x: unit * getattr(problem, x) for x in ("weights", "tradeoff") if hasattr(problem, x)
    }
    other = rebuilt(problem, **changes)
    fits = in_double(name, label).abs().amax(1) * unit < 1e32  # in single precision
    solution = solved(methods_of(name)[label], other).solution
    assert [x for x in unwarned_losses(name, label, solution) if fits[SAMPLES.index(x)]] == []


@pytest.mark.parametrize(
    "name", ["one cell", "overloaded", "cells", "groups in cells", "estimated", "surface", "hybrid"]
)
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128], ids=["c64", "c128"])
def test_a_second_user_in_the_same_place_costs_the_chosen_network_nothing(name, dtype):
    problem = hard_problem(name)[EQUAL].to(dtype)
    weights = problem.weights.clone()
    weights.flatten(1)[:, 1] = 0
    network = unfold.load_for(problem)
    without = solved(network, rebuilt(problem, weights=weights)).objective
    assert (solved(network, problem).objective >= 0.9 * without).all()


def to_compile():
    """Each teacher and chosen network on its first problem, and WMMSE on limited antennas."""
    first = {label: name for name, label in reversed(GRID) if leads(name, label)}
    pairs = [(name, label) for label, name in reversed(first.items())]
    return list(dict.fromkeys([*pairs, ("limited antennas", "WMMSE")]))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "label"), to_compile())
def test_compiled_code_keeps_the_objective_or_warns(name, label):
    method, problem = methods_of(name)[label], neighbours(name)
    iterations = ITERATIONS if isinstance(method, unfold.Algorithm) else None
    fast = unfold.compile(method, problem[COPIES * SAMPLES.index("20 dB")], iterations)
    assert unwarned_losses(name, label, fast(problem)) == []
