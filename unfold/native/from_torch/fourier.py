"""The rules for torch.fft, as in `operators`. Each transform is a product with its matrix."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch

from unfold.native.arithmetic.values import Value

_VECTOR = 16  # floats
_NORMS = {True: ("backward", "ortho", "forward"), False: ("forward", "ortho", "backward")}
"""What the primitive operators mean by the normalizations 0, 1 and 2, forward and back."""


def _along(x: Value, dim: int, transform: Callable[..., Any], **options: Any) -> Value:
    """A linear transform of torch along one axis, whose matrix is its image of the identity."""
    places, dim = x.real.places, dim % len(x.shape)
    matrix = transform(torch.eye(x.shape[dim], dtype=torch.float64), dim=0, **options)
    rest = sorted(set(range(places.ndim)) - {dim}, key=lambda axis: -places.stride()[axis])
    # Vectors run along what lies inside that axis in memory. Where that is short, all else does.
    inside = [axis for axis in rest if places.stride(axis) < places.stride(dim)]
    inside = inside if math.prod(x.shape[axis] for axis in inside) >= _VECTOR else rest
    order = [*rest[: len(rest) - len(inside)], dim, *inside]
    moved, run = x.view(lambda p: p.permute(order)), math.prod(x.shape[axis] for axis in inside)
    columns = moved.each(lambda part: part.contiguous()).view(
        lambda p: p.reshape(-1, x.shape[dim], run)
    )
    sizes = [len(matrix) if axis == dim else x.shape[axis] for axis in order]
    back = [order.index(axis) for axis in range(len(order))]
    return (x.like(matrix) @ columns).view(lambda p: p.reshape(sizes).permute(back))


def _complex(x: Value, dim: Sequence[int], normalization: int, forward: bool) -> Value:
    transform = torch.fft.fft if forward else torch.fft.ifft
    for axis in dim:
        x = _along(x, axis, transform, norm=_NORMS[forward][normalization])
    return x


def _of_real(x: Value, dim: Sequence[int], normalization: int, onesided: bool) -> Value:
    transform = torch.fft.rfft if onesided else torch.fft.fft
    x = _along(x, dim[-1], transform, norm=_NORMS[True][normalization])
    return _complex(x, dim[:-1], normalization, forward=True)


def _to_real(x: Value, dim: Sequence[int], normalization: int, last_dim_size: int) -> Value:
    real, imag = map(Value, _complex(x, dim[:-1], normalization, forward=False).parts())
    inverse = partial(torch.fft.irfft, n=last_dim_size, norm=_NORMS[False][normalization])
    of_imag = _along(imag, dim[-1], lambda eye, dim: inverse(1j * eye, dim=dim))
    return _along(real, dim[-1], inverse) + of_imag


RULES: dict[
    str, Callable[..., Any]
] = {  # torch decomposes its other transforms into the last three
    "fft_fft": partial(_along, transform=torch.fft.fft),
    "fft_ifft": partial(_along, transform=torch.fft.ifft),
    "_fft_c2c": _complex,
    "_fft_r2c": _of_real,
    "_fft_c2r": _to_real,
}
