"""One call of a torch operator, on arrays of which some depend on the graph's inputs."""

from operator import methodcaller
from typing import Any

import torch
from torch import Tensor

from unfold.exports.recording import torch_private
from unfold.native.arithmetic.graph import Graph, UnknownOperator
from unfold.native.arithmetic.ops import Op
from unfold.native.arithmetic.reals import LARGEST_WHOLE, Real, kind_of
from unfold.native.arithmetic.values import Value, combined
from unfold.native.from_torch.operators import ON_WHOLE_NUMBERS, RAW, RULES, SAME, VIEWS

SCATTERS = ("slice_scatter", "select_scatter", "diagonal_scatter")
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")  # in the type that torch compares in
_LARGE = 4096  # entries, from which a table of places would keep a loop from using vectors
_WHOLE = (torch.int32, torch.int64)


def name_of(target: Any) -> str:
    """An operator's name, without that of its overload."""
    return str(getattr(target, "overloadpacket", target).__name__)


def typed(value: Value | Real, dtype: torch.dtype) -> Value:
    """Both parts in the kind of a torch type. A complex number is true if either part is."""
    value = Value(value) if isinstance(value, Real) else value
    value = value.each(lambda part: part.to(kind_of(dtype)))
    return Value(value.real | value.imag) if dtype == torch.bool and value.imag else value


def lowered_call(graph: Graph, target: Any, args: Any, options: Any, given: Any, like: Any) -> Any:
    """The operator's result, or a list of its results. An empty one is a plain tensor.

    Args:
        graph: Where the nodes go.
        target: The operator.
        args: Its arguments, with a `Value` for each tensor that is not constant.
        options: Those that are passed by name.
        given: `args`, with tensors that have the types and shapes of the `Value`s.
        like: The same for the result.
    """
    first = like[0] if isinstance(like, tuple | list) else like
    name = name_of(target)
    if first is like and like.numel() == 0:
        return _checked(None, like)
    if first.numel() == 0 and name not in VIEWS:
        return [None if each.numel() else _checked(None, each) for each in like]
    if first.dtype in _WHOLE:
        _check_whole(name, args, given)
    result: Any
    if name in SAME:
        result = args[0] if isinstance(args[0], Value) else Value.constant(graph, args[0])
    elif name == "roll" and like.numel() >= _LARGE and len(args) == 3 and len(args[2]) == 1:
        result = _rolled(args[0], args[1][0], args[2][0])
    elif name in VIEWS:
        result = _viewed(target, args, options)
    else:
        dtype = torch.result_type(*given[:2]) if name in _COMPARISONS else first.dtype
        result = _by_rule(graph, target, args, options, None if name in RAW else dtype)
    if first.dtype in _WHOLE and name in ("mul", "neg"):  # a whole number has no −0
        result = result.real.map(Op.EQUAL, 0).where(result.real.like(0), result.real)
    if first is like:
        return _checked(result, like)
    return [x and _checked(x, each) for x, each in zip(result, like, strict=True)]


def _check_whole(name: str, args: Any, given: Any) -> None:
    """Whole numbers are held as floats, which nothing rounds."""
    sources = given[:1] if name in SAME else given[1:2] if name in ("copy", *SCATTERS) else []
    if any(x.is_floating_point() or x.is_complex() for x in sources):
        raise UnknownOperator("to whole numbers")
    by_products = name == "pow" and args[1] in (0, 1, 2, 3)
    if not (by_products or name in (*SAME, *VIEWS, *SCATTERS, *ON_WHOLE_NUMBERS)):
        raise UnknownOperator("on whole numbers")
    too_large = any(isinstance(x, int) and abs(x) > LARGEST_WHOLE for x in args)
    if too_large and name not in (*VIEWS, *SCATTERS):
        raise UnknownOperator(f"on whole numbers beyond {LARGEST_WHOLE:,}")


def _checked(result: Any, like: Any) -> Value | Tensor:
    if like.numel() == 0:
        return torch.zeros(like.shape, dtype=like.dtype)
    value = typed(result, like.dtype)
    value = value if like.dtype.is_complex else Value(value.real)
    if any(part.shape != tuple(like.shape) for part in (value.real, value.imag) if part):
        raise UnknownOperator(f"with a result of shape {list(like.shape)}")
    return value


def _by_rule(graph: Graph, target: Any, args: Any, options: Any, dtype: torch.dtype | None) -> Any:
    def lifted(x: Any) -> Any:
        if isinstance(x, list | tuple):
            return [lifted(each) for each in x]
        x = Value.constant(graph, x) if isinstance(x, Tensor) else x
        return typed(x, dtype) if isinstance(x, Value) and dtype is not None else x

    name = name_of(target)
    if name in SCATTERS:
        return combined(lifted(args[:2]), lambda x: target(*x, *args[2:], **options))
    if name not in RULES:
        raise UnknownOperator
    schema = torch_private("_schema", "native code", of=target).arguments
    given = {a.name: a.default_value for a in schema[1:] if a.has_default_value()}
    given |= dict(zip((a.name for a in schema[1:]), args[1:], strict=False)) | options
    named = {"x" if key == "self" else key: lifted(value) for key, value in given.items()}
    return RULES[name](lifted(args[0]), **named)


def _rolled(x: Value, shift: int, dim: int) -> Value:
    """A roll as a copy of its two pieces."""
    size = x.shape[dim]
    spans = (size - shift % size, shift % size), (0, size - shift % size)
    pieces = [x.view(methodcaller("narrow", dim, *span)) for span in spans]
    return combined(pieces, lambda parts: torch.cat(parts, dim))


def _viewed(target: Any, args: Any, options: Any) -> Any:
    value, *rest = args
    others = [x for each in rest for x in (each if isinstance(each, list | tuple) else [each])]
    if any(isinstance(x, Value) for x in others):
        raise UnknownOperator("with places that depend on the data")
    if any(isinstance(x, torch.dtype) for x in others):
        raise UnknownOperator("that reads the bits as another type")
    target = torch.reshape if name_of(target) in ("view", "_unsafe_view") else target
    moved = target(value.real.places, *rest, **options)
    if isinstance(moved, Tensor):
        return value.view(lambda x: target(x, *rest, **options))
    return [value.view(lambda x, k=k: target(x, *rest, **options)[k]) for k in range(len(moved))]
