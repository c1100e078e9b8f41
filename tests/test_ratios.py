import numpy as np
import pytest
from support import assert_close, assert_monotone, gaussian, reference

import unfold
from unfold import SumOfRatios


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize(
    ("key", "algorithm"),
    [
        ("conventional", unfold.ConventionalQT()),
        ("nonhomogeneous", unfold.NonhomogeneousQT()),
        ("extrapolated", unfold.ExtrapolatedQT()),
    ],
)
def test_reference_trajectories(name, key, algorithm):
    data = reference(f"ratios_{name}")
    problem = SumOfRatios(*(data[n] for n in SumOfRatios.arguments))
    result = unfold.solve(algorithm, problem, 10, tolerance=0, start=data["start"])
    assert_close(result.history, data[f"history_{key}"], rtol=1e-6)
    assert_close(result.solution, data[f"solution_{key}"], rtol=1e-6, atol=1e-6)


def test_without_noise_the_objective_is_equation_1_and_rises():
    b = gaussian(2, 8, 8, 2, 3)
    a = b[:, range(8), range(8)]  # as in beamforming, which keeps each ratio below 1
    result = unfold.solve(unfold.ConventionalQT(), SumOfRatios(a, b), 4, tolerance=0)
    x = result.solution.numpy()
    wanted, heard = np.einsum("bild,bid->bil", a, x), np.einsum("bijld,bjd->bilj", b, x)
    solved = np.linalg.solve(heard @ heard.conj().swapaxes(-1, -2), wanted[..., None])[..., 0]
    assert_close(result.objective, (wanted.conj() * solved).sum((1, 2)).real)
    assert_monotone(result.history)


def test_a_denominator_that_is_always_singular_is_refused():
    with pytest.raises(unfold.InputError, match=r"b leaves a denominator singular.*sample 0"):
        SumOfRatios(gaussian(1, 2, 3, 4), gaussian(1, 2, 2, 3, 4))
