"""The check of every export: it must compute its model, also far from the example."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from unfold.core.checks import InputError
from unfold.core.problem import Problem
from unfold.exports.recording import Unexportable
from unfold.linalg import eps, squared_norm
from unfold.smooth.trial import jittered

Model = Callable[[Any], Tensor]

_EXAMPLES = 3  # how many of the samples are varied
_FACTORS = (1e-2, 1e2)
_NEIGHBOURS = 7  # how many inputs near a disputed one
_LEEWAY = 5  # how much further than the model's own scatter an export may lie


@torch.no_grad()
def check_export(
    exported: Model, model: Model, example: Problem, *, native: bool, varied: bool = True
) -> None:
    """Refuse an export that differs from its model on the example, or on variations of it.

    Args:
        exported: The export, as a function of a problem.
        model: What it was made from.
        example: A few samples of the problem that it was made for.
        native: Whether it has its own arithmetic. A solution then also passes if it is as good and
            as strong, since ties and the phases of eigenvectors are arbitrary.
        varied: False checks the example alone.
    """
    _compare(exported, model, example, ["on the example"] * len(example), native)
    if not varied:
        return
    some = example[:_EXAMPLES]
    with warnings.catch_warnings(action="ignore"):  # these are not the user's samples
        others = dict(_variations(some))
        if not _solves(model, _joined([some, *others.values()])):
            others = {change: x for change, x in others.items() if _solves(model, _joined([x, x]))}
        changes = ["in a larger batch"] * len(some) + [f"with {change}" for change in others]
        _compare(exported, model, _joined([some, *others.values()]), changes, native)
    if len(some) > 1 and _solves(model, some[:1]):
        _compare(exported, model, some[:1], ["in a batch of one"], native)


def _joined(problems: list[Problem]) -> Problem:
    arguments = zip(*(problem.tensors() for problem in problems), strict=True)
    return problems[0].with_tensors([torch.cat(parts) for parts in arguments])


def _solves(model: Model, problem: Problem) -> bool:
    try:
        problem.as_solution(model(problem))
    except Exception:  # whatever the model raises
        return False
    return True


def _variations(problem: Problem) -> Iterator[tuple[str, Problem]]:
    """Single samples, in each of which one argument is scaled or has other entries."""
    generator = torch.Generator().manual_seed(0)
    for place, name in enumerate(problem.arguments):
        tensors = list(problem[place % len(problem)].tensors())
        x = tensors[place]
        if not (x.is_floating_point() or x.is_complex()):
            continue
        x = x if x.any() else x + 0.1
        changes = {f"{name} times {factor:g}": x * factor for factor in _FACTORS}
        noise = torch.randn(x.shape, dtype=x.dtype, generator=generator).to(x.device)
        changes[f"other entries of {name}"] = x * (noise if x.is_complex() else noise.exp())
        for change, value in changes.items():
            sample = problem.with_tensors([*tensors[:place], value, *tensors[place + 1 :]])
            if _is_valid(sample):
                yield change, sample


def _is_valid(problem: Problem) -> bool:
    """Whether its own constructor takes it, as far as that can be asked."""
    names = (*problem.arguments, *problem.settings)
    try:
        type(problem)(**{name: getattr(problem, name) for name in names})
    except (ValueError, AssertionError):
        return False
    except TypeError:  # it takes other arguments than it keeps
        return True
    return True


def _distances(problem: Problem, got: Tensor, expected: Tensor, native: bool) -> Tensor:
    """How far apart two solutions are, relative to the second, `[B]`. NaN there counts as 0."""

    def norm(x: Tensor) -> Tensor:
        return squared_norm(x.cpu().to(torch.complex128).reshape(len(x), -1)).sqrt()

    def relative(difference: Tensor, size: Tensor) -> Tensor:
        share = torch.where(difference == 0, 0.0, difference.abs() / size.abs())
        return share.nan_to_num(torch.inf)

    distance = relative(norm(got - expected), norm(expected))
    defined = norm(expected).isfinite()
    if native and (distance[defined] > 0).any():
        got, expected = got.nan_to_num(0, 0, 0), expected.nan_to_num(0, 0, 0)
        objective = problem.objective(expected)
        measures = [
            relative(problem.objective(got) - objective, objective),
            relative(norm(got) - norm(expected), norm(expected)),
            10 * (problem.violation(got) - problem.violation(expected)),
        ]
        unlike = torch.stack([x.cpu().double() for x in measures]).amax(0).nan_to_num(torch.inf)
        distance = torch.minimum(distance, unlike)
    return torch.where(defined, distance, 0.0)


def _compare(
    exported: Model, model: Model, problem: Problem, changes: list[str], native: bool
) -> None:
    """Where the two differ, both run again on inputs that differ by rounding alone.

    A fault shows on most of these. The model's own scatter over them says what rounding explains.
    """
    expected = problem.as_solution(model(problem))
    tolerance = 1e-3 if native else eps(expected) ** 0.5

    def error(problem: Problem, expected: Tensor) -> Tensor:
        try:
            got = problem.as_solution(exported(problem), "its output")
        except (RuntimeError, AssertionError, IndexError, InputError) as failure:
            cause = str(failure).strip().rpartition("\n")[2]
            raise _differs(f"in a batch of {len(problem)}: {cause:.200}") from failure
        return _distances(problem, got, expected, native)

    errors, scatter = [error(problem, expected)], []
    if errors[0].max() <= tolerance:
        return
    generator = torch.Generator().manual_seed(0)
    for _ in range(_NEIGHBOURS):
        near = problem.with_tensors([jittered(x, generator) for x in problem.tensors()])
        solution = near.as_solution(model(near))
        errors.append(error(near, solution))
        scatter.append(_distances(problem, solution, expected, native))
    typical = torch.stack(errors).median(0).values
    unexplained = typical > tolerance + _LEEWAY * torch.stack(scatter).amax(0)
    if (wrong := (unexplained & (errors[0] > tolerance)).nonzero()).numel():
        first = int(wrong[0])
        raise _differs(f"by {typical[first]:.1e} {changes[first]}")


def _differs(how: str) -> Unexportable:
    return Unexportable(
        f"this model cannot be exported: the export differs from the network {how}, so nothing was "
        "written. The model must not mix the samples of a batch, count them, draw random numbers, "
        "or turn the values of tensors into numbers. C and ONNX also lack double precision inputs."
    )
