"""MATLAB's .mat files, v5 to v7.3."""

import struct
import zlib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from unfold.core import InputError
from unfold.data.formats.stored import Index, Stored, Values, check_size, is_numeric, truncated

_HEADER, _COMPRESSED, _COMPLEX_FLAG = 128, 15, 0x800
_NUMERIC = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign or 'i'}{bits // 8}"
    for sign in ("", "u")
    for bits in (8, 16, 32, 64)
}


def _variables(path: Path) -> Iterator[tuple[int, bool]]:
    """Each variable's uncompressed size and whether it is complex, from its first bytes."""
    size, position = path.stat().st_size, _HEADER
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[126:])
        if order is None:
            raise InputError(f"{path} is truncated or not a MATLAB file of version 5 to 7.3")
        while position < size:
            file.seek(position)
            head = file.read(4096)
            kind, length = struct.unpack(order + "II", head[:8].ljust(8, b"\0"))
            position += 8 + length
            if position > size:
                raise truncated(path, position, size)
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(head[8:], 24)
            _, length, _, _, flags = struct.unpack(order + "5I", head[:20].ljust(20, b"\0"))
            yield length, bool(flags & _COMPLEX_FLAG)


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Values]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for position, item in enumerate(value.ravel("F"), 1):
            owner = name if value.size == 1 else f"{name}({position})"
            for field in value.dtype.names:
                yield from _leaves(f"{owner}.{field}", item[field])
    elif value.dtype == object:
        for position, item in enumerate(value.ravel("F"), 1):
            yield from _leaves(f"{name}{{{position}}}", item)
    elif is_numeric(value.dtype) and value.size:
        # MATLAB stores doubles that are whole numbers as small integers.
        yield name, value.astype(float) if value.dtype.kind in "iu" else value


def open_mat(path: Path, max_bytes: float, variable: str | None = None) -> dict[str, Stored]:
    """The numeric arrays of a v5 to v7 file, named like `data.H`, `cell{2}` or `structs(2).H`.

    A struct or cell must be loaded to be listed, so those that `variable` cannot be in are skipped.
    """
    from scipy.io import loadmat, whosmat  # noqa: PLC0415 (slow to import)

    @cache
    def load(name: str) -> Any:
        return loadmat(path, variable_names=[name], appendmat=False)[name]

    def read(name: str, dtype: np.dtype[Any], index: Index) -> Values:
        return np.asarray(load(name)[index]).astype(dtype, copy=False)

    found = {}
    sizes = list(_variables(path))
    for (name, shape, kind), (size, is_complex) in zip(whosmat(path), sizes, strict=False):
        if kind in _NUMERIC and 0 not in shape and not name.startswith("__"):
            dtype = np.result_type(_NUMERIC[kind], *["c8"] * is_complex)
            found[name] = Stored(shape, dtype.itemsize, partial(read, name, dtype), matlab=True)
        elif kind in ("struct", "cell") and (variable is None or variable.startswith(name)):
            check_size(f"{name} in {path}", size, max_bytes)
            found |= {k: Stored.in_memory(v, matlab=True) for k, v in _leaves(name, load(name))}
    return found
