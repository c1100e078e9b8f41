import numpy as np
import pytest
import scipy.linalg
import torch
from support import assert_close, assert_monotone, gaussian, rebuilt, reference

import unfold
from unfold import DeterminantQuotient, quotient
from unfold.quotient import RandomQuotient

EIGEN = unfold.IterativeEigen()


@pytest.mark.parametrize("name", ["full_rank", "low_rank"])
def test_reference_trajectories(name):
    data = reference(f"quotient_{name}")
    problem = DeterminantQuotient(data["a"], data["b"], data["alpha"])
    result = unfold.solve(EIGEN, problem, 15, tolerance=0, start=data["start"])
    assert_close(result.history, data["history"], rtol=1e-6)
    assert problem.distance(result.solution, torch.tensor(data["solution"])).max() < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_the_eigenvalues_interlace_the_objective(seed):
    problem = RandomQuotient(alpha=2.5).problem([seed])
    a, b = problem.a[0].numpy(), problem.b[0].numpy()
    points = [state.point for state in EIGEN.states(problem, 6, problem.random_solution(seed))]
    values = [2 ** float(problem.objective(x)) for x in points]
    for x, before, after in zip(points, values, values[1:], strict=False):
        form = float((x.mH @ problem.b @ x).real)
        matrix = 2.5 * form**1.5 * b - 1.5 * form**2.5 * np.eye(5)  # eq. (10)
        top = scipy.linalg.eigh(matrix, a, eigvals_only=True)[-1]
        assert before * (1 - 1e-10) <= top <= after * (1 + 1e-10)


@pytest.mark.parametrize(("columns", "rank"), [(2, 6), (3, 6), (3, 3), (5, 6)])
def test_several_columns_rise_to_condition_5(columns, rank):
    factor = gaussian(8, 6, rank, seed=1)
    problem = rebuilt(RandomQuotient(6, columns).problem(range(8)), b=factor @ factor.mH)
    result = unfold.solve(EIGEN, problem, 3000, tolerance=1e-9, start=problem.random_solution())
    x, a, b = result.solution, problem.a, problem.b
    residual = 4 * b @ x @ (x.mH @ b @ x).inverse() - a @ x @ (x.mH @ a @ x).inverse() - 3 * x
    assert result.converged.all()
    assert torch.linalg.matrix_norm(residual).max() < 1e-8
    assert_close(x.mH @ x, np.broadcast_to(np.eye(columns), (8, columns, columns)), atol=1e-12)
    assert_monotone(result.history)


def test_the_closed_form_for_equal_exponents():
    problem = RandomQuotient(columns=2, alpha=1.0).problem([0])
    values = scipy.linalg.eigh(problem.b[0], problem.a[0], eigvals_only=True)
    expected = [np.log2(values[-2:]).sum()]
    assert_close(problem.objective(quotient.equal_exponents(problem)), expected)
    found = unfold.solve(EIGEN, problem, 200, 1e-9, start=problem.random_solution())
    assert_close(found.objective, expected)


def test_the_closed_form_for_a_square_matrix():
    problem = RandomQuotient(3, columns=3).problem(range(2))
    expected = 4 * np.log2(np.linalg.det(problem.b).real) - np.log2(np.linalg.det(problem.a).real)
    assert_close(problem.objective(quotient.square(problem)), expected)
    assert_close(unfold.solve(EIGEN, problem).objective, expected)
    with pytest.raises(unfold.InputError, match="columns = M"):
        quotient.square(rebuilt(problem, columns=2))
