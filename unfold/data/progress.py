"""Progress bars and notices, on standard error."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn, track

T = TypeVar("T")


def progress(items: Sequence[T], description: str) -> Iterator[T]:
    """The items, behind a bar that draws between them only, so that it disturbs no timing."""
    if items:
        yield from track(items, description, console=Console(stderr=True), auto_refresh=False)


@contextmanager
def waiting(description: str) -> Iterator[None]:
    """A spinner with the time so far, for work whose length is not known."""
    columns = (SpinnerColumn(), description, TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as spinner:
        spinner.add_task(description, total=None)
        yield


def notice(text: str) -> None:
    """Tell the user something. The text is never read as markup."""
    Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)
