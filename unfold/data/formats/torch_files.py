"""PyTorch's .pt, loaded with `weights_only=True`."""

import pickle
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from unfold.core import InputError
from unfold.data.formats.stored import Index, Stored, Values, check_size


def load_plain(path: Path, max_bytes: float) -> Any:
    """The tensors and plain values of a file. Nothing that it names is imported or called."""
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    check_size(path, size, max_bytes)
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{path} is damaged or holds more than tensors and plain values, and pickled objects "
            "are never loaded"
        ) from error
    except Exception as error:  # a damaged pickle can fail in any way
        raise InputError(f"{path} is truncated, damaged or not from torch.save") from error


def _leaves(name: str, value: object) -> Iterator[tuple[str, Tensor]]:
    if isinstance(value, Tensor):
        yield name, value
    elif isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(f"{name}.{key}" if name else str(key), item)


def _read(tensor: Tensor, index: Index) -> Values:
    part = tensor.detach().to_dense()[index].resolve_conj().resolve_neg()
    wider = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}
    return part.to(wider.get(part.dtype, part.dtype)).contiguous().numpy()


def open_pt(path: Path, max_bytes: float) -> dict[str, Stored]:
    """A tensor, or those in nested dicts and lists, named like `data.0.H`."""
    return {
        name: Stored(tuple(tensor.shape), tensor.element_size(), partial(_read, tensor))
        for name, tensor in _leaves("", load_plain(path, max_bytes))
    }
