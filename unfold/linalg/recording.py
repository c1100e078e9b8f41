"""Whether a graph is being recorded, and for what."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

import torch

SEARCHES: ContextVar[list[int] | None] = ContextVar("searches", default=None)
REPEAT: ContextVar[Any] = ContextVar("repeat", default=None)
"""What records loops, if the graph is for a target that has them: see `native.repeats`."""
_REHEARSING = ContextVar("rehearsing", default=False)


def exporting() -> bool:
    """Whether a graph is being recorded, so that no branch may depend on data."""
    recording = cast(Any, torch.jit).is_tracing() or torch.compiler.is_exporting()
    return bool(recording or _REHEARSING.get() or lowering())


@contextmanager
def as_if_exporting() -> Iterator[None]:
    """Take the paths that a recording would take, on real values."""
    token = _REHEARSING.set(True)
    try:
        yield
    finally:
        _REHEARSING.reset(token)


def lowering() -> bool:
    """Whether that graph is for native code, where masks are free and updates in place are not."""
    return SEARCHES.get() is not None


@contextmanager
def for_native_code() -> Iterator[list[int]]:
    """Run as for native code. The list gets the rounds of each search that is met."""
    searches: list[int] = []
    token = SEARCHES.set(searches)
    try:
        yield searches
    finally:
        SEARCHES.reset(token)
