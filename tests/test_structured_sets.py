"""`Unitary` and `Spaced`, against an SVD, CVXPY and optima in closed form."""

import cvxpy as cp
import numpy as np
import pytest
import torch
from support import assert_close, gaussian, run_export, shaken

import unfold

precisions = pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
symmetries = pytest.mark.parametrize("symmetric", [False, True])
solvers = pytest.mark.parametrize("solver", [unfold.LBFGS(), unfold.GradientAscent()], ids=repr)


class Link(unfold.SmoothProblem):
    """The power |r U g|² behind a surface beyond the diagonal."""

    axes, settings = {"reflected": "element", "incident": "element"}, ("symmetric",)

    def variables(self):
        return {"surface": unfold.Unitary(self.sizes["element"], self.symmetric)}

    def objective_of(self, surface):
        heard = (self.reflected[:, :, None] * surface * self.incident[:, None]).sum((1, 2))
        return heard.real.square() + heard.imag.square()


class Aperture(unfold.SmoothProblem):
    """The variance of the positions, which bounds the error of an angle."""

    axes = {"length": ""}

    def variables(self):
        return {"places": unfold.Spaced(6, 0, self.length, 0.5)}

    def initial(self):
        return {"places": self.length[:, None] * torch.linspace(0.1, 0.9, 6)}

    def objective_of(self, places):
        return (places - places.mean(1, keepdim=True)).square().mean(1)


@symmetries
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_the_nearest_unitary_matrix_is_that_of_the_svd(symmetric, scale):
    x = gaussian(20, 5, 5)
    left, _, right = torch.linalg.svd((x + x.mT) / 2 if symmetric else x)
    assert_close(unfold.Unitary(5, symmetric).project(scale * x), left @ right, atol=1e-8)


@symmetries
@precisions
@pytest.mark.parametrize("n", [1, 2, 16])
def test_singular_matrices_are_projected_onto_members_too(symmetric, dtype, n):
    x, eye = gaussian(50, n, n), torch.eye(n)[None] + 0j
    shift = torch.diag(torch.ones(n - 1), 1)[None] + 0j
    x = torch.cat([x[..., :1] @ x[..., :1, :], x - x.mT, 0 * eye, -eye, shift, 0 * eye + 1]).to(
        dtype
    )
    u = unfold.Unitary(n, symmetric).project(x)
    assert (u.mH @ u - eye).abs().max() < 1e-5
    assert not symmetric or (u - u.mT).abs().max() < 1e-5
    assert unfold.Unitary(n, symmetric).violation(1.1 * u).min() > 0.2


@solvers
@symmetries
@precisions
def test_a_surface_reaches_the_bound_of_cauchy_and_schwarz(solver, symmetric, dtype):
    problem = Link(gaussian(8, 6), gaussian(8, 6, seed=1), symmetric).to(dtype)
    result = unfold.solve(solver, problem, 300)
    bound = (problem.reflected.norm(dim=1) * problem.incident.norm(dim=1)).square()
    assert_close(result.objective, bound, 1e-4)
    assert problem.violation(result.solution).max() < 1e-5


def test_the_nearest_spaced_positions_are_those_of_cvxpy():
    x = 3 * gaussian(12, 5).real + torch.linspace(0, 4, 5)
    gap = torch.linspace(0, 1.25, 12).double()  # the last leaves no room
    allowed = unfold.Spaced(5, -1, 4, gap)
    nearest = allowed.project(x)
    for given, least, ours in zip(x.numpy(), gap.numpy(), nearest, strict=True):
        y = cp.Variable(5)
        limits = [y[0] >= -1, y[-1] <= 4, cp.diff(y) >= least]
        cp.Problem(cp.Minimize(cp.sum_squares(y - given)), limits).solve(cp.CLARABEL)
        assert_close(ours, y.value, atol=1e-5)
    assert allowed.violation(nearest).max() < 1e-12 < allowed.violation(x).min()
    assert_close(allowed.project(nearest), nearest, atol=1e-12)


@solvers
@precisions
def test_the_widest_aperture_packs_half_of_the_antennas_at_each_end(solver, dtype):
    problem = Aperture(torch.tensor([2.5, 4.0, 10.0]).double()).to(dtype)
    places = unfold.solve(solver, problem, 300, tolerance=1e-9).solution
    expected = [[0, 0.5, 1, end - 1, end - 0.5, end] for end in (2.5, 4, 10)]
    assert_close(places, expected, atol=1e-3)
    assert np.diff(places).min() > 0.5 - 1e-5


def test_positions_that_do_not_fit_are_refused():
    with pytest.raises(unfold.InputError, match=r"6 positions with this gap do not fit.*sample 1"):
        Aperture(torch.tensor([3.0, 2.0]))


PROBLEMS = {
    "unitary": lambda: Link(gaussian(6, 3), gaussian(6, 3, seed=1), True),
    "spaced": lambda: Aperture(torch.linspace(3, 9, 6).double()),
}


@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
@solvers
def test_a_network_has_exact_gradients_through_the_set(make, solver):
    problem, network = make(), shaken(unfold.Unrolled(solver, 3), 0.1).double()
    name = "offsets.step_size" + "_1" * isinstance(solver, unfold.GradientAscent)

    def solution(offsets):
        return torch.func.functional_call(network, {name: offsets}, problem)

    offsets = torch.full((3,), -1.0, dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradcheck(solution, offsets, fast_mode=True, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
@pytest.mark.parametrize("ending", [".pt", ".pt2", ".c", ".onnx"])
@solvers
def test_a_network_on_the_set_exports(make, ending, solver, tmp_path):
    problem, network = make().to(torch.complex64), unfold.Unrolled(solver, 2)
    path = unfold.export(network, problem[:2], tmp_path / f"m{ending}")
    got = run_export(path, problem)
    assert_close(got, network(problem), atol=1e-3)
