"""HDF5, and MATLAB v7.3, which is HDF5 with reversed axes. Both are read lazily."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from unfold.data.formats.stored import Index, Stored, Values, is_numeric

_PARTS = {("real", "imag"), ("r", "i"), ("re", "im")}
_MAX_DEPTH = 16  # links and references can form cycles


def _stored(dataset: Any, matlab: bool) -> Stored | None:
    paired = dataset.dtype.names in _PARTS
    elsewhere = dataset.is_virtual or dataset.external  # values in files that nobody named
    if not (paired or is_numeric(dataset.dtype)) or dataset.shape is None or elsewhere:
        return None
    if dataset.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in dataset.attrs:
        return None
    path, reference, ndim = dataset.file.filename, dataset.ref, dataset.ndim

    def read(index: Index) -> Values:
        index = (*index, *[slice(None)] * (ndim - len(index)))
        with h5py.File(path, "r") as file:
            part = np.asarray(file[reference][index[::-1] if matlab else index])
        if part.dtype.names:
            part = np.asarray(part[part.dtype.names[0]] + 1j * part[part.dtype.names[1]])
        return part.T if matlab else part

    shape = dataset.shape[::-1] if matlab else dataset.shape
    return Stored(shape, dataset.dtype.itemsize, read, lazy=True, matlab=matlab)


def _leaves(name: str, node: Any, matlab: bool, depth: int = 0) -> Iterator[tuple[str, Stored]]:
    if depth > _MAX_DEPTH:
        return
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return
        for key in node:
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _leaves(f"{name}.{key}" if name else key, node[key], matlab, depth + 1)
    elif isinstance(node, h5py.Dataset) and matlab and h5py.check_ref_dtype(node.dtype):
        # A cell array, or one field of an array of structs.
        parent, _, field = name.rpartition(".")
        for position, reference in enumerate(node[()].ravel(), 1):
            cell = "MATLAB_class" in node.attrs
            label = f"{name}{{{position}}}" if cell else f"{parent}({position}).{field}"
            yield from _leaves(label, node.file[reference], matlab, depth + 1)
    elif isinstance(node, h5py.Dataset) and (stored := _stored(node, matlab)):
        yield name, stored


def open_hdf5(path: Path, max_bytes: float) -> dict[str, Stored]:
    """The numeric data sets of a file, named like `group.H`, `cell{2}` or `structs(2).H`."""
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        return dict(_leaves("", file, matlab))
