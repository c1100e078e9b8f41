"""Checks of what users pass in. Each error names the argument, what came and what is expected."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from unfold.linalg import diagonal, eps, exporting, hermitian, safe_divide, safe_sqrt

Array = Any
"""A tensor, a NumPy array, a nested list or a number."""


def a_kind(value: object) -> str:
    """The name of a value's class with its article, such as "an ISAC"."""
    name = type(value).__name__
    return f"an {name}" if name[0] in "AEIOaeio" or name == "RIS" else f"a {name}"


class InputError(ValueError):
    """Bad input. The commands print its message and no traceback."""


class SampleError(InputError):
    """Bad values in one sample. Whoever cut the batch from a file can renumber `sample`."""

    def __init__(self, complaint: str, sample: int, advice: str = "") -> None:
        super().__init__(complaint, sample, advice)
        self.complaint, self.sample, self.advice = complaint, sample, advice

    def __str__(self) -> str:
        return f"{self.complaint} (sample {self.sample}){self.advice}"


def require(good: Tensor, complaint: str, advice: str = "") -> None:
    """Refuse the first sample in which a batch-first mask is false. An export checks nothing."""
    if not exporting() and not good.all():
        raise SampleError(complaint, int((~good).nonzero()[0, 0]), advice)


def one_of(name: str, value: object, choices: Iterable[str], advice: str = "") -> str:
    """A choice among names, with the nearest suggested if it is misspelt."""
    options = list(choices)
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value), options, n=1)
    hint = f" Did you mean {near[0]}?" if near else ""
    raise InputError(f"{name} must be one of {', '.join(options)}; got {value!r}.{hint}{advice}")


def count(name: str, value: object, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def number(name: str, value: object, least: float = -math.inf) -> float:
    """A finite number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}")
    if float(value) < least:
        raise InputError(f"{name} must be at least {least:g}; got {value!r}")
    return float(value)


def share(name: str, value: object) -> float:
    """A number from 0 to 1."""
    checked = number(name, value)
    if not 0 <= checked <= 1:
        raise InputError(f"{name} must be from 0 to 1; got {value}")
    return checked


def flag(name: str, value: object) -> bool:
    """True or false, and nothing that merely converts to one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def several(name: str, value: object) -> list[Any]:
    """A list, where None is an empty one and a string is its words."""
    if value is None or isinstance(value, str):
        return (value or "").replace(",", " ").split()
    if not isinstance(value, Sequence):
        raise InputError(f"{name} must be a list; got {value!r}")
    return list(value)


def as_tensor(name: str, value: Array) -> Tensor:
    """Numbers as a tensor. Python's own keep their double precision."""
    if isinstance(value, Tensor):
        return value
    try:
        array = np.asarray(value)
        return torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ["C", "W"]))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of numbers; got {value!r:.60}") from error


def data(name: str, value: Array, axes: str, like: Tensor | None = None, **sizes: int) -> Tensor:
    """A finite, complex copy of an array with the axes named, batch first.

    Axes of one name have one size, which `sizes` may fix. The precision is that of `like`, or else
    single for single-precision input and double for the rest.
    """
    tensor, names = as_tensor(name, value), axes.split()
    layout = ", ".join(f"{axis}={sizes[axis]}" if axis in sizes else axis for axis in names)
    fits = tensor.ndim == len(names) and all(
        size > 0 and sizes.setdefault(axis, size) == size
        for axis, size in zip(names, tensor.shape, strict=True)
    )
    if not fits:
        raise InputError(f"{name} must have shape [{layout}]; got {list(tensor.shape)}")
    if like is None:
        single = tensor.dtype in (torch.complex64, torch.float32, torch.float16, torch.bfloat16)
        like = tensor.new_empty(0, dtype=torch.complex64 if single else torch.complex128)
    tensor = tensor.to(like, copy=True, memory_format=torch.contiguous_format).resolve_conj()
    require(torch.isfinite(tensor), f"{name} holds NaN or infinity")
    return tensor


def real(name: str, value: Array) -> Tensor:
    """Real numbers as a tensor. Complex ones must have no imaginary part."""
    tensor = as_tensor(name, value)
    if tensor.is_complex() and not exporting() and tensor.imag.any():
        raise InputError(f"{name} must be real; got complex values")
    return tensor.real


def amounts(
    name: str, value: Array, like: Tensor, *shape: int, zero: bool = True, signed: bool = False
) -> Tensor:
    """Powers or weights: real, finite and not negative, broadcast to `[len(like), *shape]`."""
    tensor, shape = real(name, value), (like.shape[0], *shape)
    try:
        tensor = tensor.to(like.real).expand(shape).clone(memory_format=torch.contiguous_format)
    except RuntimeError as error:
        message = f"{name} must broadcast to shape {list(shape)}; got {list(tensor.shape)}"
        raise InputError(message) from error
    require(torch.isfinite(tensor), f"{name} holds NaN or infinity")
    hint = ". Powers are linear, not in dB." if name in ("power", "noise", "pilot_noise") else ""
    expected = "must not be negative" if zero else "must be positive"
    good = tensor >= 0 if zero else tensor > 0
    if not (signed or exporting() or good.all()):
        require(good, f"{name} {expected}; got {tensor.min():g}", hint)
    return tensor


def matrices(name: str, value: Array, like: Tensor, axes: str, **sizes: int) -> Tensor:
    """Positive semidefinite matrices, given for each sample or once for all."""
    tensor = as_tensor(name, value)
    if tensor.ndim == len(axes.split()) - 1:
        tensor = tensor[None]
    if tensor.ndim and len(tensor) == 1:
        tensor = tensor.expand(len(like), *tensor.shape[1:])
    return semidefinite(name, data(name, tensor, axes, like, B=len(like), **sizes))


def semidefinite(name: str, matrix: Tensor, definite: bool = False) -> Tensor:
    """Matrices that are Hermitian and positive semidefinite to single precision, symmetrized."""
    if exporting():
        return hermitian(matrix)
    plain = matrix.detach()
    slack = 1e-5 * plain.abs().amax((-2, -1))
    require((plain - plain.mH).abs().amax((-2, -1)) <= slack, f"{name} is not Hermitian")
    values = torch.linalg.eigvalsh(plain)
    slack = max(1e-10, 100 * eps(plain)) * values[..., -1]
    if definite:
        good = (values[..., 0] >= -slack) & (rank(plain) == plain.shape[-1])
        require(good, f"{name} is not positive definite")
    require(values[..., 0] >= -slack, f"{name} is not positive semidefinite")
    return hermitian(matrix)


def rank(gram: Tensor) -> Tensor:
    """The numerical rank of semidefinite matrices, whatever the unit of each row."""
    root = safe_sqrt(diagonal(gram.detach()))
    unit = safe_divide(safe_divide(gram.detach(), root[..., None]), root[..., None, :])
    values: Tensor = torch.linalg.eigvalsh(unit)
    return (values > gram.shape[-1] * eps(gram) * values[..., -1:]).sum(-1)
