"""A call of every operator that native code has a rule for, on two arrays `[2, 3, 3]`."""

import math

import torch

from unfold.native.from_torch.functions import OF_ONE_REAL

aten = torch.ops.aten


def of_one(name, *arguments, **options):
    return lambda x, y: operator(name)(x, *arguments, **options)


def of_two(name, *arguments, **options):
    return lambda x, y: operator(name)(x, y, *arguments, **options)


def operator(name):
    packet, _, overload = name.partition(".")
    return getattr(getattr(aten, packet), overload or "default")


def part(x, dim=0, index=0):
    return aten.select.int(x, dim, index)


def row(x):
    return part(part(x))


def cut(x, dim, stop):
    return aten.slice.Tensor(x, dim, 0, stop)


def gram(x):
    """Far from singular at any magnitude: X X^H plus its largest entry on the diagonal."""
    size = aten.amax.default(aten.abs.default(x), [-1, -2], True)
    square = aten.matmul.default(aten.div.Tensor(x, size), aten.mH.default(x))
    shift = aten.diag_embed.default(aten.expand.default(part(size, -1), [-1, 3]))
    return aten.add.Tensor(square, shift)


def scaled_to_one(x):
    return aten.div.Tensor(x, aten.amax.default(aten.abs.default(x), [-1, -2], True))


def factor(x):
    return aten.linalg_cholesky.default(gram(x))


def eigh(x, triangle):
    values, vectors = (aten.linalg_eigh.default(x, triangle)[k] for k in range(2))
    scaled = aten.mul.Tensor(vectors, aten.unsqueeze.default(values, -2))
    return values, aten.matmul.default(scaled, aten.mH.default(vectors))


def positive(x):
    return aten.gt.Scalar(x, 0)


def with_nan(x):
    return aten.sqrt.default(x)


def statistics(y):
    return row(y), part(part(y, 0, 1)), part(part(y), 0, 1), aten.abs.default(part(part(y), 0, 2))


_PLAIN = str.split("""
    exp abs angle neg sign reciprocal square conj _conj conj_physical mH adjoint real imag isnan
    isfinite nan_to_num bitwise_not logical_not relu relu6 hardtanh hardsigmoid hardswish gelu elu
    leaky_relu softplus sum mean max min all any argmax argmin tril triu view_as_real diag_embed std
    var linalg_vector_norm _neg_view
""")
_BINARY = str.split("""
    add.Tensor sub.Tensor rsub.Tensor mul.Tensor div.Tensor pow.Tensor_Tensor maximum minimum
    max.other min.other lt.Tensor le.Tensor gt.Tensor ge.Tensor eq.Tensor ne.Tensor __and__.Tensor
    __or__.Tensor bitwise_and.Tensor bitwise_or.Tensor logical_and logical_or complex polar matmul
    bmm clamp_min.Tensor clamp_max.Tensor copy view_as reshape_as expand_as
""")
_WITH_ARGUMENTS = [
    *((f"{name}.Scalar", 2) for name in ("add", "sub", "rsub", "mul", "div", "lt", "ge", "eq")),
    *(("pow.Tensor_Scalar", power) for power in (0, 2, 3, -2, 0.5, -1.5, 0.3, 65)),
    *(("pad", [1, 2], mode) for mode in ("constant", "reflect", "replicate", "circular")),
    *((name, [-1, 0], True) for name in ("sum.dim_IntList", "mean.dim", "amax", "amin")),
    *((name, 1) for name in ("max.dim", "min.dim", "all.dim", "any.dim", "cumsum", "argmin")),
    *(("linalg_vector_norm", order, [1]) for order in (1, 2, math.inf)),
    *((name, -1) for name in ("softmax.int", "log_softmax.int", "tril", "triu")),
    *((name, 1, False) for name in ("_softmax", "_log_softmax")),
    *((f"{kind}_pool1d", [2], [1], [1]) for kind in ("max", "avg")),
    *((f"{kind}_pool2d", [2, 1]) for kind in ("max", "avg")),
    ("adaptive_avg_pool1d", [1]),
    ("adaptive_avg_pool2d", [1, 3]),
    ("mul.Scalar", True),
    ("div.Scalar", 3j),
    ("div.Scalar", 1e-40),
    ("constant_pad_nd", [-1, 1, 2, 0], 1),
    ("argmax", None, True),
    ("any.dims", []),
    ("std.dim", [1], False),
    *((f"{name}.correction", [0, 2]) for name in ("var", "var_mean", "std_mean")),
    ("clamp", -1, 2),
    ("hardtanh", -2, 3),
    ("dropout", 0.5, False),
    ("layer_norm", [3, 3]),
    ("elu", 2.0, 3.0, 0.5),
]
_TYPES = (torch.bool, torch.int64, torch.float32, torch.float64, torch.complex128)

CALLS = {
    **{name: of_one(name) for name in (*OF_ONE_REAL, *_PLAIN)},
    **{name: of_two(name) for name in _BINARY},
    **{f"{name} {rest}": of_one(name, *rest) for name, *rest in _WITH_ARGUMENTS},
    **{f"to {dtype}": of_one("_to_copy", dtype=dtype) for dtype in _TYPES},
    "gelu tanh": of_one("gelu", approximate="tanh"),
    "add alpha": of_two("add.Tensor", alpha=3),
    "lerp": of_two("lerp.Scalar", 0.3),
    "power of 2": lambda x, y: aten.pow.Scalar(2, x),
    "whole powers": lambda x, y: aten.pow.Tensor_Tensor(x, aten.sum.dim_IntList(positive(y), [0])),
    "complex, broadcast": lambda x, y: aten.complex.default(row(x), y),
    "view_as_complex": lambda x, y: aten.view_as_complex.default(aten.stack.default([x, y], -1)),
    "cat": lambda x, y: aten.cat.default([x, cut(y, 1, 0), y], 1),
    "where": lambda x, y: aten.where.self(positive(y), x, row(y)),
    "where, numbers": lambda x, y: aten.where.Scalar(positive(y), 1, 2),
    "masked_fill": lambda x, y: aten.masked_fill.Scalar(x, aten.eq.Tensor(x, row(x)), 1),
    "gather": lambda x, y: aten.gather.default(
        x, 1, aten.argmax.default(aten.abs.default(y), 1, True)
    ),
    "against a double": lambda x, y: aten.eq.Tensor(
        aten.mul.Scalar(x, 0.1),
        aten.mul.Scalar(aten._to_copy.default(part(row(x)), dtype=torch.double), 0.1),
    ),
    "of a number": lambda x, y: aten.mean.dim(aten.cumsum.default(part(row(x)), 0), [0]),
    "maximum of NaN": lambda x, y: aten.maximum.default(with_nan(x), with_nan(y)),
    "clamp of NaN": lambda x, y: aten.clamp.default(with_nan(x), 1, 2),
    "amin of NaN": lambda x, y: aten.amin.default(with_nan(x), [1]),
    "max of NaN": lambda x, y: aten.max.dim(with_nan(x), 2),
    "log of a square": lambda x, y: aten.log.default(aten.mul.Scalar(aten.mul.Tensor(x, x), 1e-10)),
    "abs of a product": lambda x, y: aten.abs.default(aten.mul.Tensor(x, y)),
    "over a product": lambda x, y: aten.div.Tensor(x, aten.mul.Tensor(x, y)),
    "fft": of_one("fft_fft", 5, 1, "ortho"),
    "ifft": of_one("fft_ifft"),
    "fft of two axes": of_one("_fft_c2c", [0, 2], 2, True),
    "ifft of two axes": of_one("_fft_c2c", [2, 1], 0, False),
    "rfft": of_one("_fft_r2c", [0, 2], 1, True),
    "irfft": of_one("_fft_c2r", [0, 2], 2, 4),
    "matrix_H": lambda x, y: aten.matrix_H.default(part(x)),
    "mm": lambda x, y: aten.mm.default(part(x), part(y)),
    "vectors": lambda x, y: (aten.matmul.default(x, row(y)), aten.matmul.default(row(x), y)),
    "addmm": lambda x, y: aten.addmm.default(row(y), part(x), part(y), beta=2, alpha=3),
    "linear": lambda x, y: aten.linear.default(x, part(y), row(x)),
    "linear of nothing": lambda x, y: aten.linear.default(cut(x, 2, 0), cut(part(y), 1, 0), row(x)),
    "sum of nothing": lambda x, y: aten.add.Tensor(aten.sum.dim_IntList(cut(x, 0, 0), [0]), y),
    "split": lambda x, y: aten.split_with_sizes.default(x, [0, 1, 2], 1),
    "scatter": lambda x, y: aten.slice_scatter.default(x, cut(y, 1, 2), 1, 1),
    "conv1d": lambda x, y: aten.conv1d.default(x, y, part(part(y, 1), 1), [2], [2], [2]),
    "conv1d, same": lambda x, y: aten.conv1d.padding(part(x), cut(y, 2, 2), None, [1], "same"),
    "conv2d": lambda x, y: aten.conv2d.default(
        x, aten.unsqueeze.default(y, 1), None, [1], [1], [1], 2
    ),
    "convolution": lambda x, y: aten.convolution.default(x, y, None, [1], [1], [1], False, [0], 1),
    "batch_norm": lambda x, y: aten.batch_norm.default(x, *statistics(y), False, 0.1, 1e-5, False),
    "group_norm": lambda x, y: aten.group_norm.default(x, 1, *statistics(y)[:2]),
    "native batch norm": lambda x, y: aten._native_batch_norm_legit_no_training.default(
        x, *statistics(y), 0.1, 1e-5
    )[0],
    "cholesky": lambda x, y: aten.linalg_cholesky.default(gram(x), upper=True),
    "cholesky_ex": lambda x, y: aten.linalg_cholesky_ex.default(gram(x))[0],
    "cholesky_inverse": lambda x, y: aten.cholesky_inverse.default(factor(x)),
    "cholesky_solve": lambda x, y: aten.cholesky_solve.default(y, factor(x)),
    "triangular": lambda x, y: aten.linalg_solve_triangular.default(x, y, upper=True, left=False),
    "solve": lambda x, y: aten.linalg_solve.default(x, part(y, 1)),
    "solve_ex": lambda x, y: aten.linalg_solve_ex.default(aten.mul.Tensor(x, y), y, left=False)[0],
    "inv": of_one("linalg_inv"),
    "inv_ex": lambda x, y: aten.linalg_inv_ex.default(x)[0],
    "inner solve": lambda x, y: aten._linalg_solve_ex.default(x, y)[0],
    "det": lambda x, y: aten._linalg_det.default(scaled_to_one(x))[0],
    "slogdet": lambda x, y: tuple(aten._linalg_slogdet.default(x)[k] for k in range(2)),
    "inner eigh": lambda x, y: aten._linalg_eigh.default(gram(x))[0],
    "scatter to the largest": lambda x, y: aten.scatter.src(
        x, 1, aten.argmax.default(aten.abs.default(y), 1, True), cut(y, 1, 1)
    ),
    "qr": of_one("linalg_qr"),
    "qr, tall": lambda x, y: aten.linalg_qr.default(cut(x, 2, 2)),
    "eigh": lambda x, y: eigh(gram(x), "U"),
}
