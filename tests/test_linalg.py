import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import torch
from support import assert_close, gaussian

from unfold import linalg


@pytest.mark.parametrize("rows", [3, 24, 42])
def test_the_gram_norm_in_strips(rows):
    x = gaussian(2, rows, 5)
    assert_close(linalg.squared_gram_norm(x), np.linalg.norm(x @ x.mH, axis=(1, 2)) ** 2)


def test_a_matrix_function_and_its_gradient_at_repeated_eigenvalues():
    basis = torch.linalg.qr(gaussian(4, 4)).Q
    matrix = (basis * torch.tensor([0.0, 0.0, 2.0, 2.0])) @ basis.mH

    def exponential(x):
        return linalg.Spectrum(linalg.hermitian(x)).apply(torch.exp)

    assert_close(exponential(matrix), scipy.linalg.expm(matrix.numpy()))
    assert torch.autograd.gradcheck(exponential, matrix.requires_grad_())


def test_one_overflowed_matrix_does_not_abort_a_decomposition():
    matrices = torch.stack([torch.full((2, 2), torch.inf), torch.diag(torch.tensor([3.0, 1.0]))])
    values = linalg.Spectrum(matrices + 0j).values
    assert values[0].isnan().all()
    assert values[1].tolist() == [1, 3]


@pytest.mark.parametrize("low_rank", [False, True])
@pytest.mark.parametrize("guess", [1e-20, 1.0, 1e8])
def test_the_multiplier_against_bisection(low_rank, guess):
    factor = gaussian(12, 4, 6) * torch.logspace(-3, 3, 12)[:, None, None]
    matrix, target, ones = factor @ factor.mH, gaussian(12, 4, 2, seed=1), torch.ones(12).double()
    result, _ = linalg.solve_on_ball(
        matrix, target, scale=ones, guess=guess * ones, low_rank=low_rank
    )
    for m, t, z in zip(matrix.numpy(), target.numpy(), result, strict=True):

        def excess(mu, m=m, t=t):
            x = np.linalg.solve(m + mu * np.eye(4), t)
            return np.vdot(x, m @ x if low_rank else x).real - 1

        mu = scipy.optimize.brentq(excess, 0, 100, xtol=1e-16) if excess(0) > 0 else 0
        assert_close(z, np.linalg.solve(m + mu * np.eye(4), t), rtol=1e-8)


def test_log_det_plus_keeps_tiny_and_huge_gains():
    x = gaussian(3, 3, 3) * torch.tensor([1e-10, 1.0, 1e6], dtype=torch.double)[:, None, None]
    expected = np.log1p(np.linalg.svd(x.numpy())[1] ** 2).sum(1)
    assert_close(linalg.log_det_plus(x @ x.mH), expected)
