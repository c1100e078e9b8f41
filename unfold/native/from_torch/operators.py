"""Torch's operators in real arithmetic.

A rule takes an operator's arguments, after the first, by their names. Tensors come as `Value`s in
the precision of the result, unless the operator is in `RAW` or compares them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from unfold.native.arithmetic.graph import DTYPES, UnknownOperator
from unfold.native.arithmetic.ops import Op
from unfold.native.arithmetic.reals import Real
from unfold.native.arithmetic.values import Value, clamp, combined, extreme, interleaved
from unfold.native.from_torch import fourier, layer_operators, matrix_operators, reductions, windows
from unfold.native.from_torch.functions import OF_ONE_REAL, angle, power

VIEWS = str.split("""
    view _unsafe_view reshape flatten unflatten squeeze unsqueeze permute transpose t mT numpy_T
    movedim moveaxis swapaxes expand broadcast_to select slice narrow diagonal flip roll repeat
    tile repeat_interleave unbind split split_with_sizes chunk index index_select
""")
"""They only move entries, so they act on the places in the same way."""

SAME = str.split("""
    alias clone contiguous detach detach_ resolve_conj resolve_neg lift_fresh_copy to _to_copy
    type_as
""")
SHAPE_ONLY = str.split("""
    ones_like zeros_like full_like empty_like new_ones new_zeros new_full new_empty
    new_empty_strided
""")
RAW = ("isfinite", "isnan", "argmax", "argmin", "where", "gather", "scatter", "masked_fill")
"""Their arguments keep their own types."""

ON_WHOLE_NUMBERS = str.split("""
    add sub rsub mul neg abs sign nan_to_num square sum cumsum amax amin max min argmax argmin
    maximum minimum clamp clamp_min clamp_max relu where masked_fill gather cat stack copy pad
    constant_pad_nd reshape_as view_as expand_as diag_embed tril triu real conj _conj conj_physical
    mH adjoint matrix_H mm bmm matmul
""")
"""The rules that are right for whole numbers too, though these are held as floats."""


def _alike(*values: Any) -> list[Value]:
    """Arrays and numbers in the widest of their precisions."""
    arrays = [x for x in values if isinstance(x, Value)]
    wide = any(x.real.kind == "f64" for x in arrays)
    arrays = [x.each(lambda part: part.to("f64" if wide else "f32")) for x in arrays]
    given = iter(arrays)
    return [next(given) if isinstance(x, Value) else arrays[0].like(x) for x in values]


def _test(op: Op, swap: bool = False) -> Callable[..., Real]:
    def rule(x: Value, other: Any) -> Real:
        left, right = _alike(other, x) if swap else _alike(x, other)
        return left.as_real().map(op, right.as_real())

    return rule


def _equal(x: Value, other: Any) -> Real:
    (a, b), (c, d) = (each.parts() for each in _alike(x, other))
    same = a.map(Op.EQUAL, c)
    return same if b.number == d.number == 0 else same & b.map(Op.EQUAL, d)


def _logical(op: Op) -> Callable[..., Real]:
    return lambda x, other: x.real.map(op, x.like(other).real)


def _add(x: Value, other: Any, alpha: float = 1) -> Value:
    if x.real.kind == "mask":  # a sum of truth values is their "or"
        return extreme(Op.MAXIMUM, x, other) if alpha else x
    return x + x.like(other) * alpha


def _multiply(x: Value, other: Any) -> Value:
    return extreme(Op.MINIMUM, x, other) if x.real.kind == "mask" else x * other


def _complex(real: Value, imag: Value) -> Value:
    shape = np.broadcast_shapes(real.shape, imag.shape)
    return Value(real.real, imag.real).view(lambda p: p.expand(shape))


def _sign(x: Value) -> Real:
    real = _alike(x)[0].as_real()
    return (real > 0).to(real.kind) - (real < 0).to(real.kind)


def _gather(x: Value, dim: int, index: Value, sparse_grad: bool = False) -> Value:
    axes = len(x.shape)
    sizes = [slice(None) if a == dim % axes else slice(n) for a, n in enumerate(index.shape)]
    cut = x[tuple(sizes)].view(lambda p: p.movedim(dim, 0))
    options = [cut[k].view(lambda p: p.unsqueeze(dim)) for k in range(x.shape[dim])]
    result = options[0].view(lambda p: p.expand(index.shape))
    for place, option in enumerate(options[1:], 1):
        result = option.where(index.real.map(Op.EQUAL, place), result)
    return result


def _scatter(x: Value, dim: int, index: Value, src: Value) -> Value:
    """With one place along `dim`, as in the gradient of a maximum."""
    if 0 in index.shape:
        return x
    if index.shape[dim] != 1 or src.shape != index.shape:
        raise UnknownOperator("to several places")
    places = np.arange(x.shape[dim]).reshape(-1, *[1] * (len(x.shape) - 1 - dim % len(x.shape)))
    return _where(Value(index.real.map(Op.EQUAL, places)), src, x)


def _where(condition: Value, x: Any, other: Any) -> Value:
    masks = all(isinstance(each, Value) and each.real.kind == "mask" for each in (x, other))
    yes, no = (x, other) if masks else _alike(x, other, Value(condition.real.like(0).to("f32")))[:2]
    return yes.where(condition.real, no)


def _diag_embed(x: Value, offset: int = 0, dim1: int = -2, dim2: int = -1) -> Value:
    if offset:
        raise UnknownOperator("with an offset")
    square = x[..., None].where(np.eye(x.shape[-1]), 0)
    return square.view(lambda p: p.movedim((-2, -1), (dim1, dim2)))


def _exp(x: Value) -> Value:
    size = Value(x.real.map(Op.EXP))
    return size if x.imag is None else size * Value(x.imag.map(Op.COS), x.imag.map(Op.SIN))


def _log(x: Value) -> Value:
    if x.imag is None:
        return Value(x.real.map(Op.LOG))
    return Value(x.modulus().map(Op.LOG), angle(x.real, x.imag))


def _pow(x: Any, exponent: Any) -> Value:
    x, exponent = _alike(x, exponent)
    count = exponent.as_real().number
    if x.imag is not None and count in range(1, 9):
        return functools.reduce(Value.__mul__, [x] * int(count))  # type: ignore[no-any-return]
    return Value(power(x.as_real(), exponent.real))


def _finite(x: Value) -> Real:
    x = _alike(x)[0]
    tests = [part.map(Op.ABS) < math.inf for part in (x.real, x.imag) if part]
    return functools.reduce(Real.__and__, tests)


def _nan_to_num(x: Value, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Value:
    if x.real.kind == "mask":
        return x
    top = float(np.finfo(DTYPES[x.real.kind]).max)
    high, low = (top if posinf is None else posinf), (-top if neginf is None else neginf)
    return x.each(
        lambda p: p.map(Op.EQUAL, p).where(
            (p < math.inf).where((p > -math.inf).where(p, low), high), nan or 0
        )
    )


def _divide(x: Value, other: Any, rounding_mode: str | None = None) -> Value:
    if rounding_mode:
        raise UnknownOperator("with rounding")
    return x / x.like(other)


def _of_one(function: Callable[[Real], Real]) -> Callable[[Value], Real]:
    return lambda x: function(x.as_real())


RULES: dict[str, Callable[..., Any]] = {
    **fourier.RULES,
    **layer_operators.RULES,
    **matrix_operators.RULES,
    **reductions.RULES,
    **windows.RULES,
    **{name: _of_one(function) for name, function in OF_ONE_REAL.items()},
    **dict.fromkeys(("_conj", "conj", "conj_physical"), Value.conj),
    **dict.fromkeys(("mH", "adjoint", "matrix_H"), Value.adjoint),
    **dict.fromkeys(("__and__", "bitwise_and", "logical_and"), _logical(Op.AND)),
    **dict.fromkeys(("__or__", "bitwise_or", "logical_or"), _logical(Op.OR)),
    **dict.fromkeys(("bitwise_not", "logical_not"), lambda x: ~x.real),
    **dict.fromkeys(("clamp", "clamp_min", "clamp_max"), clamp),
    **dict.fromkeys(("mm", "bmm"), lambda x, mat2: x @ mat2),
    "reshape_as": lambda x, other: x.view(lambda p: p.reshape(other.shape)),
    "view_as": lambda x, other: x.view(lambda p: p.reshape(other.shape)),
    "expand_as": lambda x, other: x.view(lambda p: p.expand(other.shape)),
    "copy": lambda x, src, non_blocking: x.like(src).view(lambda p: p.expand(x.shape)),
    "real": lambda x: x.real,
    "imag": lambda x: x.parts()[1],
    "complex": _complex,
    "polar": lambda abs, angle: abs * Value(angle.real.map(Op.COS), angle.real.map(Op.SIN)),
    "view_as_real": interleaved,
    "view_as_complex": lambda x: Value(x[..., 0].real, x[..., 1].real),
    "add": _add,
    "sub": lambda x, other, alpha=1: x - x.like(other) * alpha,
    "rsub": lambda x, other, alpha=1: x.like(other) - x * alpha,
    "mul": _multiply,
    "div": _divide,
    **dict.fromkeys(("neg", "_neg_view"), lambda x: -x),
    "sign": _sign,
    "reciprocal": lambda x: x.like(1) / x,
    "square": lambda x: x * x,
    "pow": _pow,
    "exp": _exp,
    "log": _log,
    "abs": Value.modulus,
    "angle": lambda x: angle(x.real, x.imag),
    "lerp": lambda x, end, weight: x + (end - x) * weight,
    "maximum": lambda x, other: extreme(Op.MAXIMUM, x, other),
    "minimum": lambda x, other: extreme(Op.MINIMUM, x, other),
    "lt": _test(Op.LESS),
    "le": _test(Op.AT_MOST),
    "gt": _test(Op.LESS, swap=True),
    "ge": _test(Op.AT_MOST, swap=True),
    "eq": _equal,
    "ne": lambda x, other: ~_equal(x, other),
    "isfinite": _finite,
    "isnan": lambda x: ~_equal(x, x),
    "nan_to_num": _nan_to_num,
    "where": _where,
    "masked_fill": lambda x, mask, value: _where(mask, value, x),
    "gather": _gather,
    "scatter": _scatter,
    "cat": lambda tensors, dim=0: combined(tensors, lambda x: torch.cat(x, dim)),
    "stack": lambda tensors, dim=0: combined(tensors, lambda x: torch.stack(x, dim)),
    "diag_embed": _diag_embed,
    "tril": lambda x, diagonal=0: x.where(np.tri(x.shape[-2], x.shape[-1], k=diagonal), 0),
    "triu": lambda x, diagonal=0: x.where(1 - np.tri(x.shape[-2], x.shape[-1], k=diagonal - 1), 0),
    "matmul": lambda x, other: x @ other,
}
"""By the name of the operator."""
