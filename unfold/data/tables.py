"""Writing arrays that arrive in chunks to .npz or .mat, without holding them in memory."""

import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from unfold.core import InputError, checks
from unfold.data.atomic import atomic
from unfold.data.formats.stored import Values

_BLOCK_BYTES = 2**23
_MAT_LIMIT = 2**31 - 2**10
_MAT_TYPES = {"?": (9 | 0x200, 2), "f": (7, 7), "d": (6, 9), "l": (14, 12), "q": (14, 12)}
"""For each NumPy type code, the class and flags of a MAT v5 array and the type of its data."""


@dataclass(frozen=True)
class _Spool:
    """An array's raw bytes in a temporary file, sample after sample."""

    file: IO[bytes]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def write_chunks(path: Path, chunks: Iterable[Mapping[str, Values]], count: int) -> None:
    """Join each named array of the chunks along its first axis, to `count` samples in all."""
    suffix = checks.one_of(f"the ending of {path}", path.suffix.lower(), (".mat", ".npz"))
    with atomic(path) as temporary, ExitStack() as stack:
        spools: dict[str, _Spool] = {}
        for chunk in chunks:
            for name, array in chunk.items():
                if name not in spools:
                    if suffix == ".mat" and count * array[0].nbytes > _MAT_LIMIT:
                        raise InputError(f"{name} exceeds the 2 GB of a .mat variable; use .npz")
                    file = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                    spools[name] = _Spool(file, (count, *array.shape[1:]), array.dtype)
                spools[name].file.write(array.tobytes())
        for spool in spools.values():
            spool.file.seek(0)
        (_write_mat if suffix == ".mat" else _write_npz)(temporary, spools)


def _write_npz(path: Path, spools: Mapping[str, _Spool]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, spool in spools.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": spool.dtype.str, "fortran_order": False, "shape": spool.shape}
                npy.write_array_header_1_0(member, header)
                shutil.copyfileobj(spool.file, member)


def _element(kind: int, payload: bytes) -> bytes:
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def _write_mat(path: Path, spools: Mapping[str, _Spool]) -> None:
    """MAT v5, by hand because SciPy's writer copies whole arrays in memory."""
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by unfold".ljust(116) + bytes(8) + b"\0\1IM")
        for name, spool in spools.items():
            count, width = spool.shape[0], math.prod(spool.shape[1:])
            real = np.empty(0, spool.dtype).real.dtype
            parts = ("real", "imag") if spool.dtype.kind == "c" else ("real",)
            flags, kind = _MAT_TYPES[real.char]
            shape = spool.shape if len(spool.shape) > 1 else (count, 1)
            head = _element(6, struct.pack("<II", flags | 0x800 * (len(parts) - 1), 0))
            head += _element(5, struct.pack(f"<{len(shape)}i", *shape)) + _element(1, name.encode())
            size = count * width * real.itemsize
            span = 8 + size + -size % 8
            file.write(struct.pack("<II", 14, len(head) + len(parts) * span) + head)
            starts = [file.tell() + i * span for i in range(len(parts))]
            end = starts[-1] + span
            for start in starts:
                file.seek(start)
                file.write(struct.pack("<II", kind, size))
            # MATLAB's first axis runs fastest, so a block of samples lands in every column.
            step = max(1, _BLOCK_BYTES // (width * spool.dtype.itemsize))
            for first in range(0, count, step):
                raw = spool.file.read(step * width * spool.dtype.itemsize)
                block = np.frombuffer(raw, spool.dtype).reshape(-1, *shape[1:]).T.reshape(width, -1)
                for part, start in zip(parts, starts, strict=True):
                    for column, values in enumerate(getattr(block, part)):
                        file.seek(start + 8 + (column * count + first) * real.itemsize)
                        file.write(values.tobytes())
            file.truncate(end)
            file.seek(end)
