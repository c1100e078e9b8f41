"""Degenerate channels and extreme SNRs give finite, feasible results and finite gradients."""

import pytest
import torch
from own_problems import Reflecting
from support import assert_close, every_case, mostly_slow, rebuilt, shaken

import unfold
from unfold.core import Family

LINKS = {
    # The argument that holds the channels, and the axis along which its users lie.
    unfold.Beamforming: ("channel", 2),
    unfold.Downlink: ("channel", 3),
    unfold.SumOfRatios: ("a", 1),
    unfold.InterferenceNetwork: ("channel", 1),
    unfold.PerAntennaCapacity: ("channel", 2),
    unfold.TwoWayRelay: ("forward", 1),
    unfold.RIS: ("reflected", 1),
    unfold.Hybrid: ("channel", 2),
    unfold.ISAC: ("channel", 2),
    unfold.Sounding: ("received", 3),
    Reflecting: ("channel", 1),
}


def hard_channels(x, axis):
    first, second = (slice(None),) * axis + (0,), (slice(None),) * axis + (1,)
    zero, twin, weak = x.clone(), x.clone(), x.clone()
    zero[first], twin[first], weak[first] = 0, x[second], 1e-6 * x[first]
    rank_one = x[..., :1] * x[..., :1, :]
    return [x, 0 * x, zero, twin, weak, rank_one, 1e-7 * x, 1e-2 * x, 1e3 * x, 1e3 * rank_one]


def hard_batch(case, dtype):
    """One ordinary sample, followed by hard ones."""
    problem = case.problem(1)
    if isinstance(problem, unfold.DeterminantQuotient):
        a, b, eye = problem.a, problem.b, torch.eye(4)[None] + 0j
        low, weak = b[..., :2] @ b[..., :2].mH, torch.diag(torch.tensor([1e-6, 1, 1, 1]) + 0j).to(a)
        pairs = [(a, b), (a, low), (eye, eye), (a, a), (1e-14 * a, 1e6 * b), (a, weak @ b @ weak)]
        a, b = (torch.cat(parts) for parts in zip(*pairs, strict=True))
        alpha = torch.tensor([4, 1, 2, 300, 4, 4])
        return rebuilt(problem, a=a, b=b, alpha=alpha).to(dtype)
    name, axis = LINKS[type(problem)]
    channels = hard_channels(getattr(problem, name), axis)
    if isinstance(case.algorithm, unfold.ModeDropping):
        channels = [x for x in channels if torch.linalg.matrix_rank(x, rtol=1e-9) == 3]
    changes = {name: torch.cat(channels)}
    if isinstance(problem, unfold.TwoWayRelay):
        changes["backward"] = changes["forward"]
    if isinstance(problem, unfold.RIS):
        changes["direct"] = torch.cat(hard_channels(problem.direct, axis))
    if isinstance(problem, unfold.SumOfRatios):
        changes["b"] = torch.cat(hard_channels(problem.b, axis))
    return rebuilt(problem[[0] * len(channels)], **changes).to(dtype)


precisions = pytest.mark.parametrize(
    ("dtype", "slack"), [(torch.complex64, 1e-5), (torch.complex128, 1e-12)], ids=["c64", "c128"]
)


@every_case
@precisions
@mostly_slow
def test_results_are_finite_and_feasible(case, dtype, slack):
    problem = hard_batch(case, dtype)
    result = unfold.solve(case.algorithm, problem, max_iterations=40, tolerance=0)
    assert not result.failed.any()
    assert result.history.isfinite().all()
    assert problem.violation(result.solution).max() <= slack
    alone = unfold.solve(case.algorithm, problem[0], max_iterations=40, tolerance=0)
    assert_close(result.objective[0], alone.objective[0], rtol=10 * slack)


@every_case
def test_single_precision_agrees_with_double(case):
    single, double = (hard_batch(case, dtype) for dtype in (torch.complex64, torch.complex128))
    result = unfold.solve(case.algorithm, single, max_iterations=4, tolerance=0)
    # A complex64 covariance cannot hold a null 70 dB deep. The factor that is scored can.
    nulling = isinstance(single, unfold.InterferenceNetwork)
    reached = result.objective if nulling else double.objective(result.solution)
    expected = unfold.solve(case.algorithm, double, max_iterations=4, tolerance=0).objective
    # A rate keeps its relative accuracy however small it is. The quotient's logarithm may be 0.
    size = expected.abs().clamp_min(
        1e-3 if isinstance(single, unfold.DeterminantQuotient) else 1e-7
    )
    assert (reached >= expected - 0.01 * size).all()


@every_case
@precisions
def test_gradients_are_finite(case, dtype, slack):
    problem, network = hard_batch(case, dtype), shaken(case.network(4), 0.1)
    tensors = [x.clone().requires_grad_() for x in problem.tensors()]
    problem = problem.with_tensors(tensors)
    problem.objective(network(problem)).sum().backward()
    for name, x in [*zip(problem.arguments, tensors, strict=True), *network.named_parameters()]:
        assert x.grad is None or x.grad.isfinite().all(), name
    assert tensors[0].grad[0].abs().max() > 0


@every_case
@precisions
@mostly_slow
def test_baselines_are_feasible_and_bounds_hold(case, dtype, slack):
    problem = hard_batch(case, dtype)
    family = Family.of(problem)
    for label, baseline in family.baselines.items():
        solution = baseline(problem)
        assert problem.violation(solution).max() <= slack, label
        assert problem.objective(solution).isfinite().all(), label
    reached = unfold.solve(case.algorithm, problem, 20).objective
    for label, bound in family.bounds.items():
        assert (bound(problem) >= reached - 100 * slack * (1 + reached)).all(), label
