"""Finding one array in a file of any supported format."""

import csv
import dataclasses
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from unfold.core import InputError, checks
from unfold.data.formats.matlab import open_mat
from unfold.data.formats.numpy_files import open_npy, open_npz
from unfold.data.formats.stored import Index, Stored, Values, check_size, existing
from unfold.data.formats.text import open_text
from unfold.data.formats.torch_files import open_pt

MAX_BYTES = 2**31
"""The default limit on an array that must be loaded whole."""

_HDF5 = (".h5", ".hdf5", ".hdf")
_READERS: dict[str, Callable[[Path, float], dict[str, Stored]]] = {
    ".npy": open_npy,
    ".npz": open_npz,
    **dict.fromkeys((".pt", ".pth"), open_pt),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), open_text),
}
_LISTED = 20


def read_array(
    path: str | Path,
    variable: str | None = None,
    *,
    imaginary: str | None = None,
    parts: bool = False,
    max_bytes: float = MAX_BYTES,
) -> Values:
    """An array from a file, as MATLAB or NumPy shows it.

    Args:
        path: A .mat (v5 to v7.3), .npy, .npz, .pt, HDF5 or delimited text file.
        variable: Which array, if there are several: `"H"`, `"data.H"`, or `"H{2}"` for a cell,
            counted from 1 as in MATLAB.
        imaginary: A second variable, with the imaginary part.
        parts: Whether the last axis, of size 2, holds the real and the imaginary part.
        max_bytes: A larger array is refused before it is loaded.
    """
    stored = open_array(path, variable, imaginary, max_bytes)
    check_size(f"the array {list(stored.shape)} in {path}", stored.nbytes, max_bytes)
    array = stored.read(())
    return join_parts(array, -1) if parts else array


def join_parts(array: Values, axis: int) -> Values:
    """Complex numbers from an axis of real and imaginary parts."""
    if array.ndim == 0 or array.shape[axis] != 2 or np.iscomplexobj(array):
        raise InputError(
            "real and imaginary parts need an axis of size 2 in a real array; "
            f"got {array.dtype} of shape {list(array.shape)}"
        )
    return np.asarray(array.take(0, axis) + 1j * array.take(1, axis))


def open_array(
    path: str | Path,
    variable: str | None = None,
    imaginary: str | None = None,
    max_bytes: float = MAX_BYTES,
) -> Stored:
    """An array's shape and a way to read it. One that must be read whole has to fit the limit."""
    file = existing(path)
    checks.number("max_bytes", max_bytes, least=1)
    stored = _find(file, variable, max_bytes)
    if imaginary is not None:
        real, other = stored, _find(file, imaginary, max_bytes)
        if other.shape != real.shape:
            shapes = f"{list(real.shape)} and {list(other.shape)}"
            raise InputError(f"the real and imaginary parts must have one shape; got {shapes}")
        stored = dataclasses.replace(
            real,
            itemsize=2 * real.itemsize,
            read=lambda index: join_parts(np.stack([real.read(index), other.read(index)]), 0),
        )
    if not stored.lazy:
        check_size(f"the array {list(stored.shape)} in {file}", stored.nbytes, max_bytes)
    return stored


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, TypeError, EOFError, KeyError, IndexError, RuntimeError,
            SyntaxError, csv.Error, zipfile.BadZipFile, zlib.error) as error:  # fmt: skip
        raise InputError(
            f"cannot read {file}, which may be truncated or damaged: {error}"
        ) from error


def _list(file: Path, variable: str | None, max_bytes: float) -> dict[str, Stored]:
    suffix = checks.one_of(
        f"the ending of {file}", file.suffix.lower(), (".mat", *_HDF5, *_READERS)
    )
    if suffix in _READERS:
        return _READERS[suffix](file, max_bytes)
    import h5py  # noqa: PLC0415 (slow to import)

    from unfold.data.formats.hdf5 import open_hdf5  # noqa: PLC0415

    if suffix in _HDF5 or h5py.is_hdf5(file):
        return open_hdf5(file, max_bytes)
    found = open_mat(file, max_bytes, variable)
    return found if variable is None or variable in found else open_mat(file, max_bytes)


def _find(file: Path, variable: str | None, max_bytes: float) -> Stored:
    name = None if variable is None else str(variable).strip("/").replace("/", ".")
    with _reading(file):
        found = _list(file, name, max_bytes)
    if not found:
        raise InputError(f"{file} holds no array of numbers. Pickled objects are never loaded.")
    if name is None and len(found) == 1:
        (name,) = found
    if name is None or name not in found:
        if list(found) == [""]:
            raise InputError(f"{file} holds one array without a name; leave out variable={name}")
        rows = [f"{key} {list(each.shape)}" for key, each in found.items()]
        listing = ", ".join(rows[:_LISTED]) + (", …" if len(rows) > _LISTED else "")
        complaint = "holds several arrays" if name is None else f"has no array {name!r}"
        example = max(found, key=lambda key: found[key].nbytes)
        raise InputError(
            f'{file} {complaint}: {listing}. Choose one, such as variable="{example}" '
            f'(scenario.variable="{example}" in a command).'
        )
    stored = found[name]

    def read(index: Index) -> Values:
        with _reading(file):
            part = np.asarray(stored.read(index))
        return part.astype(part.dtype.newbyteorder("="), copy=False)

    return dataclasses.replace(stored, read=read)
