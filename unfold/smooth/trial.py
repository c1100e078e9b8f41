"""A trial of a user's problem on a few samples, which finds the slips that give wrong numbers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from unfold.core import InputError, Problem, checks
from unfold.core.gradients import value_and_gradient
from unfold.linalg import eps, exporting, lead
from unfold.smooth.variables import VariableProblem

P = TypeVar("P", bound=VariableProblem)

POINTS = 4
"""At how many points each sample is tried."""
_ROUNDING, _SAMPLES = 1e-3, 8
_NEIGHBOURS, _LEEWAY = 8, 10  # inputs that differ by rounding, and how far beyond their scatter
_ADVICE = (
    "Arguments and parts have the batch axis first, so a number for each sample needs [:, None]. "
    "Use torch and not NumPy. Teachers run in double precision, so give constants self.dtype."
)


def once(trial: Callable[[P], None], problem: P) -> None:
    """Run a trial, unless the problem or a part or copy of it has passed with as many samples."""
    tried, key = vars(problem).setdefault("_tried", {}), (trial, problem.dtype)
    if exporting() or problem._scratch or "waived" in tried:
        return
    if len(problem) > tried.get(key, 0):
        with torch.no_grad(), torch.random.fork_rng(devices=[]):
            trial(problem.with_tensors([x.detach() for x in problem.tensors()]))
        tried[key] = len(problem)


def waive_trials(batch: Problem) -> None:
    """Spare a training step's new batch its trial. The validation samples stand for it."""
    vars(batch)["_tried"] = vars(batch).get("_tried") or {"waived": 0}


def telling_samples(problem: P) -> P:
    """A few samples, with the strongest and the weakest in each argument, each `POINTS` times."""
    rows = set(torch.linspace(0, len(problem) - 1, _SAMPLES).long().tolist())
    for x in problem.tensors():
        sizes = (x * 1.0).abs().reshape(len(x), -1).sum(1)
        rows |= {int(sizes.argmin()), int(sizes.argmax())}
    return problem[sorted(rows)].repeated(POINTS)


def try_out(problem: VariableProblem) -> None:
    """Refuse code that fails or mixes samples, and a projection that is not feasible."""
    name, three = type(problem).__name__, problem[[0, -1, -1]]
    with refusing_failure(name, problem):
        start = three.seeded_solution()
        excess = float(three.outside_the_sets(start).max())
        value_and_gradient(three.objective, start)
    if excess > _ROUNDING:
        raise InputError(
            f"a projected solution of {name} exceeds a constraint by {excess:.0%}. "
            "project_jointly must keep each part in its set, and leave its own result as it is."
        )
    few, at = telling_samples(problem), problem.with_tensors
    with refusing_failure(name, problem):
        first, drawn = _default_start(few), few.random_solution()
        if first is not None and first[::POINTS].equal(first[1::POINTS]):  # or else it is random
            refuse_mixing(f"the start of {name}", lambda *x: at(x).default_start(), few.tensors())
        inputs = [_in_turn(drawn / 10, drawn * 10, drawn), *few.tensors()]
        what = f"the projection of {name}, by its variables and project_jointly,"
        refuse_mixing(what, lambda x, *data: at(data).project(x), inputs)
        inputs[0] = few.project(_in_turn(drawn / 10, drawn if first is None else first, drawn))
        refuse_mixing(f"the objective of {name}", lambda x, *data: at(data).objective(x), inputs)
        if problem.has_constraints:
            what = f"{name}.constraints_of"
            refuse_mixing(what, lambda x, *data: at(data).compute_constraints(x), inputs)
    for block in problem.blocks():
        if (first := _default_start(block)) is not None:
            warn_of_start(block, first)
    if problem.has_constraints and (first := _default_start(problem)) is not None:
        for key, x in cast(Any, problem).constraints_of(**problem.split_parts(first)).items():
            checks.require(~x.isnan(), f"the constraint {key!r} of {name} is NaN at the start")


def _in_turn(first: Tensor, second: Tensor, others: Tensor) -> Tensor:
    """Each sample's points, from three sources: a constraint or a NaN may hide a slip at one."""
    points = others.clone()
    points[::POINTS], points[1::POINTS] = first[::POINTS], second[1::POINTS]
    return points


def _default_start(problem: VariableProblem) -> Tensor | None:
    with suppress(InputError):  # a solver that uses it will say why
        return problem.default_start()
    return None


@contextmanager
def refusing_failure(name: str, problem: VariableProblem) -> Iterator[None]:
    """Around a trial: torch's error becomes one with advice."""
    try:
        yield
    except RuntimeError as error:
        where = f"in a trial on a few of the samples in {problem.dtype}"
        raise InputError(f"{name} fails {where}: {error!s:.200}. {_ADVICE}") from error


def refuse_mixing(what: str, function: Callable[..., Tensor], inputs: Sequence[Tensor]) -> None:
    """Refuse a function whose result changes when the first sample is parted from the others."""
    first, generator = min(POINTS, len(inputs[0]) // 2), torch.Generator().manual_seed(0)
    # A matrix may be singular at a point that no solver meets.
    with suppress(torch.linalg.LinAlgError):  # type: ignore[attr-defined]
        whole = function(*inputs)
        parts = [function(*(x[:first] for x in inputs)), function(*(x[first:] for x in inputs))]
        gaps = _gaps(torch.cat(parts), whole)
        allowed = _ROUNDING * _gaps(whole.nan_to_num(0, 0, 0), torch.zeros_like(whole))
        if (gaps > allowed).any() and (_gaps(function(*inputs), whole) <= allowed).all():
            for _ in range(_NEIGHBOURS):
                near = function(*(jittered(x, generator) for x in inputs))
                allowed = torch.maximum(allowed, _LEEWAY * _gaps(near, whole))
        if (gaps > allowed).any():
            raise InputError(
                f"{what} differs by {gaps[gaps > allowed].max():.3g} for one sample in two "
                "batches. Its code must not mix samples, as a norm, a mean or a max without dim= "
                "does, or draw random numbers."
            )


def jittered(x: Tensor, generator: torch.Generator) -> Tensor:
    """Each sample times a number near 1, which keeps its structure, such as being Hermitian."""
    if not (x.is_floating_point() or x.is_complex()):
        return x
    noise = torch.randn(len(x), dtype=x.real.dtype, generator=generator).to(x.device)
    return x * lead(1 + 16 * eps(x) * noise, x)


def _gaps(a: Tensor, b: Tensor) -> Tensor:
    """The largest difference in each sample, `[B]`. Two failures count as equal."""
    gaps = (a - b).abs().nan_to_num(torch.inf, torch.inf)
    return torch.where(a.isfinite() | b.isfinite(), gaps, 0).reshape(len(a), -1).amax(1)


def warn_of_start(problem: VariableProblem, start: Tensor) -> None:
    """A solver never leaves a start at which the gradient is 0, and then reports convergence."""
    value, gradient = value_and_gradient(problem.objective, start)
    flat = value.isfinite() & (gradient == 0).reshape(len(problem), -1).all(1)
    clip = "If it is clipped, as by relu or clamp, solve without the clip and clip the result."
    for fault, samples, advice in (
        ("flat", flat, clip),
        ("not finite", ~value.isfinite(), "Try several starts, with starts=."),
    ):
        if samples.any():
            warnings.warn(
                f"the objective of {type(problem).__name__} is {fault} at the start in "
                f"{int(samples.sum())} of {len(problem)} samples, so solvers will stay there. "
                f"{advice} Or give another start in initial().",
                stacklevel=2,
            )
