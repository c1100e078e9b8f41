"""Real arrays whose operations add nodes to a `Graph`.

An array is a node and a tensor of places in it. So any view is that same view of the places.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from unfold.native.arithmetic.graph import DTYPES, Access, Graph, Node, UnknownOperator, Walk
from unfold.native.arithmetic.ops import TESTS, Kind, Op

LARGEST_WHOLE = 2**24
"""Up to here, a float holds every whole number."""

_KINDS: dict[torch.dtype, Kind] = {
    torch.bool: "mask",
    **dict.fromkeys((torch.int32, torch.int64, torch.float32, torch.complex64), "f32"),
    **dict.fromkeys((torch.float64, torch.complex128), "f64"),
}


def kind_of(dtype: torch.dtype) -> Kind:
    """How a torch type is held. Narrower types would round or wrap around, and are refused."""
    if dtype not in _KINDS:
        raise UnknownOperator(f"in {dtype}")
    return _KINDS[dtype]


@dataclass(frozen=True, eq=False)
class Real:
    """An array of real numbers or of truth values."""

    graph: Graph
    node: Node
    places: Tensor
    negated: bool = False

    @classmethod
    def whole(cls, graph: Graph, node: Node, shape: Sequence[int]) -> Real:
        """All of a node."""
        return cls(graph, node, torch.arange(node.size).reshape(tuple(shape)))

    @classmethod
    def constant(cls, graph: Graph, value: Any, kind: Kind) -> Real:
        """A number or an array. One that repeats along an axis is stored once."""
        if kind == "mask":
            return cls.constant(graph, np.asarray(value) != 0, "f32").to("mask")
        with np.errstate(over="ignore"):
            array = whole = np.asarray(value).astype(DTYPES[kind])
        array = array if array.size else np.zeros((), array.dtype)
        for axis in range(array.ndim):
            first = array.take([0], axis)
            if np.broadcast_to(first, array.shape).tobytes() == array.tobytes():
                array = first
        node = graph.node(Op.CONSTANT, kind, array.size, detail=array.tobytes())
        return cls.whole(graph, node, array.shape).view(lambda x: x.expand(whole.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of its axes."""
        return tuple(self.places.shape)

    @property
    def kind(self) -> Kind:
        """Its precision, or `mask`."""
        return self.node.kind

    @property
    def number(self) -> float | None:
        """Its value, if all its entries are one constant."""
        if self.node.op is not Op.CONSTANT or self.node.size > 1:
            return None
        return float(self.node.values()[0]) * (-1 if self.negated else 1)

    def access(self) -> Access:
        """How a node reads it."""
        return Access(self.node, Walk.of(self.places.numpy()), self.negated)

    def view(self, change: Callable[[Tensor], Tensor]) -> Real:
        """Its entries, rearranged by a function of tensors."""
        return replace(self, places=change(self.places))

    def contiguous(self) -> Real:
        """Itself if it lies in memory in the order of its axes, and else a copy that does."""
        access = self.access()
        if [stride for _, stride in access.walk.loops] == [1]:
            return self
        node = self.graph.node(Op.COPY, self.kind, access.walk.size, [access])
        return Real.whole(self.graph, node, self.shape)

    def like(self, value: Any) -> Real:
        """A number or an array in this one's precision."""
        return value if isinstance(value, Real) else Real.constant(self.graph, value, self.kind)

    def map(self, op: Op, *others: Any, kind: Kind | None = None) -> Real:
        """A function of matching entries. What broadcasting would repeat is computed once."""
        args = [self, *map(self.like, others)]
        places = list(torch.broadcast_tensors(*(arg.places for arg in args)))
        shape = places[0].shape
        for axis, size in enumerate(shape):
            if size > 1 and not any(x.stride(axis) for x in places):
                places = [x.narrow(axis, 0, 1) for x in places]
        # Following the memory of the largest argument lets loops fuse and stay contiguous.
        lead = max(places, key=_distinct)
        order = list(range(len(shape)))
        moving = [axis for axis in order if lead.stride(axis) and lead.shape[axis] > 1]
        for place, axis in zip(moving, sorted(moving, key=lambda a: -lead.stride(a)), strict=True):
            order[place] = axis
        args = [replace(arg, places=x.permute(order)) for arg, x in zip(args, places, strict=True)]
        kind = kind or ("mask" if op in TESTS else args[-1].kind)
        node = self.graph.node(op, kind, lead.numel(), [arg.access() for arg in args])
        result = Real.whole(self.graph, node, args[0].shape)
        return result.view(lambda x: x.permute(np.argsort(order).tolist()).expand(shape))

    def to(self, kind: Kind) -> Real:
        """In another precision, or as truth values."""
        if kind == self.kind:
            return self
        if self.places.numel() == 0:
            return Real.constant(self.graph, 0, kind).view(lambda x: x.expand(self.shape))
        if kind == "mask":
            return ~self.map(Op.EQUAL, 0)
        if self.node.op is Op.CONSTANT:
            with np.errstate(over="ignore"):
                values = self.node.values().astype(DTYPES[kind]).tobytes()
            node = self.graph.node(Op.CONSTANT, kind, self.node.size, detail=values)
            return replace(self, node=node)
        if self.kind == "mask":
            return self.where(*(Real.constant(self.graph, x, kind) for x in (1, 0)))
        return self.map(Op.CAST, kind=kind)

    def where(self, yes: Real, no: Any) -> Real:
        """One of two arrays, by these truth values."""
        no = yes.like(no)
        return (self & yes) | (~self & no) if yes.kind == "mask" else self.map(Op.WHERE, yes, no)

    def reduce(self, op: Op, axes: Sequence[int], keep: bool = False) -> Real:
        """One of `REDUCTIONS` over some axes."""
        axes = [axis % len(self.shape) for axis in axes] if self.shape else []
        by_memory = sorted(range(len(self.shape)), key=lambda axis: -self.places.stride()[axis])
        kept = [axis for axis in by_memory if axis not in axes]
        whole = self.view(lambda x: x.permute([*kept, *(a for a in by_memory if a in axes)]))
        sizes, result = whole.shape[: len(kept)], whole
        if math.prod(sizes) < math.prod(self.shape):
            node = self.graph.node(op, self.kind, math.prod(sizes), [whole.access()])
            result = Real.whole(self.graph, node, sizes)
        result = result.view(lambda x: x.reshape(sizes).permute(np.argsort(kept).tolist()))
        ones = [1 if axis in axes else size for axis, size in enumerate(self.shape)]
        return result.view(lambda x: x.reshape(ones)) if keep else result

    def _against(self, other: Real) -> Real:
        shape = np.broadcast_shapes(self.shape, other.shape)
        return self.view(lambda x: x.expand(shape))

    def __neg__(self) -> Real:
        return replace(self, negated=not self.negated)

    def __add__(self, value: Any) -> Real:
        other = self.like(value)
        if 0 in (self.number, other.number):
            return self._against(other) if other.number == 0 else other._against(self)
        return self.map(Op.ADD, other)

    def __mul__(self, value: Any) -> Real:
        other = self.like(value)
        for factor, rest in ((self, other), (other, self)):
            if factor.number == 0:
                return factor._against(rest)
            if factor.number in (1, -1):
                return (rest if factor.number == 1 else -rest)._against(factor)
        result = replace(self, negated=False).map(Op.MUL, replace(other, negated=False))
        return replace(result, negated=self.negated != other.negated)

    def __sub__(self, value: Any) -> Real:
        return self + -self.like(value)

    def __truediv__(self, value: Any) -> Real:
        other = self.like(value)
        if other.number and 1e-30 < abs(other.number) < 1e30:
            return self * (1 / other.number)
        return self.map(Op.DIV, other)

    def __lt__(self, value: Any) -> Real:
        return self.map(Op.LESS, value)

    def __gt__(self, value: Any) -> Real:
        return self.like(value) < self

    def __and__(self, other: Real) -> Real:
        return self.map(Op.AND, other)

    def __or__(self, other: Real) -> Real:
        return self.map(Op.OR, other)

    def __invert__(self) -> Real:
        return self.map(Op.NOT)

    def reciprocal(self) -> Real:
        """1 / x."""
        return self.like(1) / self


def _distinct(places: Tensor) -> int:
    return math.prod(n for n, stride in zip(places.shape, places.stride(), strict=True) if stride)


def joined(parts: Sequence[Real], combine: Callable[[list[Tensor]], Tensor]) -> Real:
    """Several arrays as one, laid out by a function of tensors such as `torch.cat`."""
    ends = np.cumsum([0, *(part.places.numel() for part in parts)]).tolist()
    spans = list(zip(parts, ends, ends[1:], strict=False))
    layout = combine([torch.arange(first, last).reshape(part.shape) for part, first, last in spans])
    origins, args, walks = layout.reshape(-1), [], []
    for part, first, last in spans:
        to = ((origins >= first) & (origins < last)).nonzero()[:, 0]
        if len(to):
            args.append(replace(part, places=part.places.reshape(-1)[origins[to] - first]).access())
            walks.append(Walk.of(to.numpy()))
    graph = parts[0].graph
    node = graph.node(Op.JOIN, parts[0].kind, len(origins), args, tuple(walks))
    return Real.whole(graph, node, layout.shape)
