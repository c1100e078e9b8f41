"""Capacity and POTDC against CVXPY with Clarabel, and the relay's cost in antennas."""

from functools import partial
from typing import Any

import cvxpy
import numpy as np

import unfold
from benchmarks.harness import Cell, Table, race
from unfold.capacity import RayleighLink
from unfold.relay import RelayOnLine, anomax

cp: Any = cvxpy
_BATCH, _BY_CVXPY = 256, 3


def _capacity(channels: Any, power: float, found: list[float]) -> None:
    found.clear()
    for h in channels:
        s = cp.Variable((h.shape[1],) * 2, hermitian=True)
        rate = cp.log_det(np.eye(len(h)) + h @ s @ h.conj().T)
        program = cp.Problem(cp.Maximize(rate), [s >> 0, cp.real(cp.diag(s)) <= power])
        found.append(program.solve(solver="CLARABEL") / np.log(2))


def capacity() -> Table:
    """256 channels of 8 × 16, to a certified gap of 1e-6 bit, from the raw arrays."""
    power, found = 0.25, list[float]()
    channels = RayleighLink(8, 16).problem(range(_BATCH)).tensors()[0].numpy()

    def ours(algorithm: Any) -> unfold.Result:
        return unfold.solve(algorithm, unfold.PerAntennaCapacity(channels, power), 1000, 1e-6)

    algorithms = {
        type(a).__name__: a for a in (unfold.CapacityFixedPoint(), unfold.CapacityAlternating())
    }
    jobs = {name: partial(ours, algorithm) for name, algorithm in algorithms.items()}
    times = race(
        {"cvxpy": partial(_capacity, channels[:_BY_CVXPY], power, found), **jobs}, rounds=3
    )
    theirs, rows = times["cvxpy"] / _BY_CVXPY, list[list[Cell]]()
    for name, algorithm in algorithms.items():
        result, each = ours(algorithm), times[name] / _BATCH
        difference = float(abs(result.objective[:_BY_CVXPY].numpy() - found).max())
        rows.append(
            [f"`{name}`", int(result.converged.sum()), each, theirs, theirs / each, difference]
        )
    header = [
        "",
        "converged",
        "ms a sample",
        "CVXPY, ms",
        "times faster",
        "largest difference, bit",
    ]
    return Table(header, rows)


def _program_51(matrices: Any, centre: float) -> Any:
    """Program (51) for the stack (A_1, A_2, B_1, B_2), and its β."""
    white = np.linalg.inv(np.linalg.cholesky(matrices[2]))
    x = cp.Variable(white.shape, hermitian=True)
    a1, a2, b1, beta = (cp.real(cp.trace(white @ m @ white.conj().T @ x)) for m in matrices)
    program = cp.Problem(cp.Maximize(cp.log(a1) + cp.log(a2) - beta / centre), [x >> 0, b1 == 1])
    program.solve(solver="CLARABEL")
    return float(beta.value), float(np.log2(a1.value * a2.value / beta.value) / 2)


def _full_size(forward: Any) -> Any:
    """The paper's M² × M² matrices, for reciprocal channels with unit powers and noise."""
    eye, outer = np.eye(forward.shape[1]), [np.outer(h, h.conj()) for h in forward]
    b = [np.kron(eye, each).T + np.kron((sum(outer) + eye).T, eye) for each in outer]
    return np.stack([np.kron(outer[1 - i], outer[i]).T + b[i] for i in (0, 1)] + b)


def potdc() -> Table:
    """Four POTDC iterations from ANOMAX, with 4 antennas."""
    problem, steps = RelayOnLine(4).problem(range(_BATCH)), 4
    forms, forward = problem.reduction.forms, problem.forward.numpy()
    noise = forms.powers(problem.to_vector(anomax(problem)))[1]
    stacks: dict[str, Any] = {
        "the paper's 16 unknowns": [_full_size(f) for f in forward[:_BY_CVXPY]],
        "our 4 unknowns": np.concatenate([forms.total.numpy(), forms.noise.numpy()], 1)[:_BY_CVXPY],
    }
    found: dict[str, list[float]] = {}

    def theirs(name: str) -> None:
        found[name] = []
        for matrices, (first, second) in zip(stacks[name], noise.tolist(), strict=False):
            centre = second / first
            for _ in range(steps):
                centre, rate = _program_51(matrices, centre)
            found[name].append(rate)

    def ours() -> unfold.Result:
        return unfold.solve(unfold.POTDC(), unfold.TwoWayRelay(forward), steps, tolerance=0)

    times = race({"ours": ours, **{name: partial(theirs, name) for name in stacks}}, rounds=3)
    each, rates, rows = (
        times["ours"] / _BATCH,
        ours().objective[:_BY_CVXPY].numpy(),
        list[list[Cell]](),
    )
    for name in stacks:
        other = times[name] / _BY_CVXPY
        rows.append([name, each, other, other / each, float(abs(rates - found[name]).max())])
    header = [
        "CVXPY on",
        "ours, ms a sample",
        "CVXPY, ms",
        "times faster",
        "largest difference, bit",
    ]
    return Table(header, rows)


def relay_antennas() -> Table:
    """Ten POTDC iterations on 256 samples with white noise, from the raw arrays to G."""

    def run(forward: Any) -> unfold.Result:
        return unfold.solve(unfold.POTDC(), unfold.TwoWayRelay(forward), 10, tolerance=0)

    forwards = {m: RelayOnLine(m).problem(range(_BATCH)).tensors()[0] for m in (4, 16, 64)}
    times = race({str(m): partial(run, forward) for m, forward in forwards.items()})
    return Table(["antennas", "ms", "growth"], [[m, t, t / times["4"]] for m, t in times.items()])
