"""Hashes of code, so that a cached answer does not outlive the code that computed it."""

import dataclasses
import functools
import hashlib
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from torch import Tensor, nn

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("torch", "numpy", "scipy", "builtins", "abc", "typing", "functools", "unfold")
_MODULE_STATE = set(vars(nn.Module())) - {"_parameters", "_buffers", "_modules"}


@functools.cache
def package_code() -> str:
    """A hash of the source of unfold's own solvers."""
    folders = [
        _PACKAGE / "linalg",
        _PACKAGE / "core",
        *(f.parent for f in _PACKAGE.glob("*/family.py")),
    ]
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def own_code(*things: object) -> str | None:
    """A hash of the user's part in these objects and classes, or None if they have none.

    It covers byte code, so it works in a notebook too, and follows the functions, classes,
    constants and parameters that the code refers to.
    """
    own = [x for x in things if not _is_library(x if isinstance(x, type) else type(x))]
    return whole_state(*own) if own else None


def whole_state(*things: object) -> str:
    """The same hash of all these objects, with the options and parameters of unfold's own."""
    return hashlib.sha256(b"\0".join(_parts(list(things), {}, ()))).hexdigest()[:16]


def _is_library(thing: Any) -> bool:
    name = thing.__name__ if isinstance(thing, ModuleType) else str(thing.__module__)
    top = name.partition(".")[0]
    return top in _LIBRARIES or top in sys.stdlib_module_names


def _parts(thing: Any, seen: dict[object, Any], names: tuple[str, ...]) -> Iterator[bytes]:
    """The bytes that stand for a thing. Of a module, only the attributes in `names` count."""
    if thing is None or isinstance(thing, bool | int | float | complex | str | bytes | np.generic):
        yield repr(thing).encode()
    elif isinstance(thing, Tensor | np.ndarray):
        yield (thing.numpy(force=True) if isinstance(thing, Tensor) else thing).tobytes()
    elif (key := (id(thing), names * isinstance(thing, ModuleType))) not in seen:
        seen[key] = thing  # kept alive, so that no other object takes its id
        yield str(getattr(thing, "__name__", type(thing).__name__)).encode()
        if isinstance(thing, FunctionType):
            names = tuple(_names(thing.__code__))
        for part in _inside(thing, names):
            yield from _parts(part, seen, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names(constant) if isinstance(constant, CodeType) else ()


def _inside(thing: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple | set | frozenset):
        return list(thing) if isinstance(thing, list | tuple) else sorted(map(repr, thing))
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    wrapped = [
        getattr(thing, n) for n in ("fget", "func", "compute", "__wrapped__") if n in dir(thing)
    ]
    if isinstance(thing, type | FunctionType | ModuleType) and _is_library(thing):
        return wrapped
    if isinstance(thing, ModuleType):
        return [vars(thing)[name] for name in names if name in vars(thing)]
    if isinstance(thing, FunctionType):
        used = [thing.__globals__[name] for name in names if name in thing.__globals__]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *used, *cells, *wrapped]
    if isinstance(thing, type):
        skipped = ("__doc__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl")
        return [*thing.__bases__, {k: v for k, v in vars(thing).items() if k not in skipped}]
    if (
        isinstance(thing, nn.Module | Namespace | SimpleNamespace)
        or dataclasses.is_dataclass(thing)
        or not _is_library(type(thing))
    ):
        state = getattr(thing, "__dict__", {})
        return [type(thing), {k: v for k, v in state.items() if k not in _MODULE_STATE}]
    return wrapped
