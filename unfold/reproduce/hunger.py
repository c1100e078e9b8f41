"""Hunger et al., Figs. 1 and 2."""

import torch
from torch import Tensor

from unfold.core import solve
from unfold.evaluation.style import figure, line
from unfold.quotient import DeterminantQuotient, IterativeEigen, RandomQuotient
from unfold.reproduce.study import Study


def _eigenvalues(problem: DeterminantQuotient, points: Tensor) -> Tensor:
    """λ_{n+1} of eq. (11) along iterates `[n, B, M, 1]`."""
    above, below = ((points.mH @ m @ points).real[..., 0, 0] for m in (problem.b, problem.a))
    alpha, before = problem.alpha, above[:-1]
    return before ** (alpha - 1) * (alpha * above[1:] - (alpha - 1) * before) / below[1:]


def run(study: Study) -> None:
    """The figures show the first draw, and the findings count all of them."""
    problem, algorithm = study.problem(RandomQuotient()), IterativeEigen()
    start = problem.random_solution(study.seed)
    points = torch.stack([s.point for s in algorithm.states(problem, study.iterations, start)])
    values = torch.stack([2 ** problem.objective(point) for point in points])
    eigenvalues, stops = _eigenvalues(problem, points), solve(algorithm, problem, 1000, 1e-4, start)
    stop, errors = int(stops.iterations[0]), values[-1, 0] - values[:, 0]
    stem = study.figure("hunger_figs1-2", "Figs. 1 and 2, for M = 5 and α = 4 from a random start.")
    with figure(stem, columns=2) as (left, right):
        last = min(stop + 3, study.iterations)
        left.plot(values[: last + 1, 0], label="f(x_n)", **line(1))
        left.plot(range(1, last + 1), eigenvalues[:last, 0], label="λ_n", **line(0))
        right.semilogy(errors[: 4 * stop + 1].clamp_min(1e-16 * values[-1, 0]), **line(1))
        for axes in (left, right):
            axes.axvline(stop, color="black", linewidth=0.6, label="stop at a change of 1e-4")
            axes.locator_params("x", integer=True)
        left.set(xlabel="iteration n", ylabel="quotient (no unit)", title="Fig. 1")
        right.set(xlabel="iteration n", ylabel="error of the quotient (no unit)", title="Fig. 2")
    slack = 1e-9 * values[1:]
    interlaced = ((values[:-1] <= eigenvalues + slack) & (eigenvalues <= values[1:] + slack)).all(0)
    shortfall = solve(algorithm, problem, 1000, 1e-12).objective - values[-1].log2()
    study.findings += [
        f"The interlacing holds, to 1e-9, in {int(interlaced.sum())} of {study.samples} draws.",
        f"One iteration gives a median {(values[1] / values[-1]).median():.0%} of the limit, and "
        f"the change falls below 1e-4 after a median of {stops.iterations.median()} iterations.",
        f"The random start ends at a worse local optimum than the default one in "
        f"{int((shortfall > 1e-4).sum())} draws, and at a better one in "
        f"{int((shortfall < -1e-4).sum())}.",
    ]
