"""Each column of a table is data, or labels such as the row numbers of pandas, R and spreadsheets.

Where that is in doubt, `variable` must say: `values` leaves such a column out, and `all` keeps it.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise, takewhile
from pathlib import Path

from unfold.core import InputError
from unfold.data.formats.cells import GAP, LeftOut, Row, is_real, number
from unfold.data.progress import notice

_LABELS = re.compile(r"(?i)|#|unnamed: ?\d*|index|idx|id|no\.?|nr\.?|row|(sample|time|snapshot)\w*")
_AXES = re.compile(
    r"(?i)(user|ue|cell|station|bs|ap|link|antenna|ant|rx|tx|stream|subcarrier|symbol|slot|frame"
    r"|run|drop|trial|batch|reali[sz]ation)[ _]?(id|idx|index|no|nr|number)?"
)
_TEXT = re.compile(r"[^\W\d_].*|\d+([-/.])\d+\1\d+.*|\d+:\d+.*|\ufffd.*")
_SUMMARY = re.compile(r"(?i)(total|sum|mean|average|avg|median|std|min|max):?")
_ENOUGH = 4  # entries that would hardly count upward by chance


def _whole(cells: list[str]) -> list[int] | None:
    found = []
    for value in map(number, cells):
        if not (isinstance(value, float) and value >= 0 and value.is_integer()):
            return None
        found.append(int(value))
    return found


def _counts(cells: list[str]) -> bool:
    numbers = _whole(cells)
    return bool(numbers and numbers[0] <= 1 and all(b == a + 1 for a, b in pairwise(numbers)))


def _has_fractions(cells: Iterator[str]) -> bool:
    values = (number(cell) for cell in cells)
    return any(isinstance(x, complex) or (x and math.isfinite(x) and x % 1) for x in values)


def _doubt(path: Path, line: int, what: str) -> InputError:
    return InputError(
        f'{path}, line {line}: {what}. Leave them out with variable="values", or keep them with '
        'variable="all" (scenario.variable in a command).'
    )


def separated(
    path: Path, header: list[str], rows: list[Row], variable: str | None
) -> tuple[list[Row], list[int], list[LeftOut]]:
    """The rows and the columns that are data, and what is left out. All rows have one length."""
    width, left_out = len(rows[0].cells), []
    if variable != "all" and _is_numbering(path, header, rows, variable):
        (line, top), *rows = rows
        left_out.append(LeftOut("line", line, "column numbers", " ".join(top)))
        header = (
            []
            if is_real(top[0])
            else [f"column {k}" if is_real(x) else x for k, x in enumerate(top)]
        )
    columns = [[row.cells[k] for row in rows] for k in range(width)]
    names = header if len(header) == width > 1 else None
    _refuse_a_summary(path, rows)
    labels = _words(names, columns)
    if variable != "all":
        certain, doubtful = _labels(names, columns, labels, short_header=len(header) == width - 1)
        if doubtful and variable != "values":
            column, why = min(doubtful.items())
            raise _doubt(path, rows[0].line, f"{_named(column, names)} {why}")
        labels |= certain | set(doubtful)
    if len(labels) == width:
        raise InputError(f"{path}, line {rows[0].line}: every column holds labels, and none values")
    left_out += [
        LeftOut("column", k + 1, "labels", (names and names[k]) or columns[k][0])
        for k in sorted(labels)
    ]
    return rows, [k for k in range(width) if k not in labels], left_out


def _refuse_a_summary(path: Path, rows: list[Row]) -> None:
    """A last row of means or sums would pass for a sample, since its label is left out."""
    line, (label, *_) = rows[-1]
    after_numbers = len(rows) > 1 and all(is_real(row.cells[0]) for row in rows[:-1])
    if _SUMMARY.fullmatch(label) or (
        after_numbers
        and _TEXT.fullmatch(label)
        and not GAP.fullmatch(label)
        and number(label) is None
    ):
        raise InputError(
            f"{path}, line {line}, column 1: {label!r:.60} is no number. If this row is no sample, "
            "delete it, or begin it with #."
        )


def _named(column: int, names: list[str] | None) -> str:
    place = "the first column" if column == 0 else f"column {column + 1}"
    return f"{place} ({names[column]!r})" if names and names[column] else place


def _is_numbering(path: Path, header: list[str], rows: list[Row], variable: str | None) -> bool:
    """Whether the first row numbers the columns."""
    line, top = rows[0]
    if len(rows) == 1 or len(top) == 1:
        return False
    named = len(list(takewhile(lambda x: _LABELS.fullmatch(x) or _AXES.fullmatch(x), top)))
    if named and _counts(top[named:]):
        return True  # as pandas writes an array
    if not top[0] and len(rows) > 2 and _counts([row.cells[0] for row in rows[1:]]):
        if variable != "values":
            raise _doubt(path, line, "the first row and the first column may be labels")
        return True
    if len(header) == len(top) or not _counts(top):
        return False
    if variable == "values":
        return True
    if _has_fractions(cell for row in rows[1:] for cell in row.cells):
        raise _doubt(path, line, "the first row may be column numbers")
    if len(top) >= _ENOUGH:
        notice(f'warning: {path}, line {line} is read as values; variable="values" leaves it out')
    return False


def _stem(name: str) -> str | None:
    """What the names of a series share, such as `h#` for h1 and h2, or `#` for re and im."""
    stem = re.sub(r"(?i)\d+|(?<![a-z])(re|real|im|imag|imaginary)(?![a-z])", "#", name)
    return stem if stem != name and not name.lower().startswith("unnamed") else None


def in_series(names: list[str]) -> set[int]:
    """The columns whose names belong to such a series."""
    stems = Counter(map(_stem, names))
    return {k for k, name in enumerate(names) if _stem(name) and stems[_stem(name)] > 1}


def _words(names: list[str] | None, columns: list[list[str]]) -> set[int]:
    """The columns of names, dates or remarks, which have a header of their own and no number."""

    def is_text(cells: list[str]) -> bool:
        given = [cell for cell in cells if not GAP.fullmatch(cell)]
        return bool(given) and all(_TEXT.fullmatch(x) and number(x) is None for x in given)

    own = set(range(len(columns))) - in_series(names) if names else set()
    return {k for k in own if is_text(columns[k])}


def _labels(
    names: list[str] | None, columns: list[list[str]], words: set[int], short_header: bool
) -> tuple[set[int], dict[int, str]]:
    """The columns of numbers that are labels, and those that may be, with the reason."""
    series = in_series(names) if names else set()
    others = [k for k in range(len(columns)) if k not in series | words]
    if len(columns) == 1:
        return set(), {}
    certain = set()
    if not names and all(
        _TEXT.fullmatch(x) and number(x) is None and not GAP.fullmatch(x) for x in columns[0]
    ):
        return set(), {0: f"may be labels, as {columns[0][0]!r:.60} is no number"}
    doubtful = {k: "may be row numbers" for k in _counters(columns, short_header) if k in others}
    for k, name in ((k, names[k]) for k in others if names):
        if (
            _LABELS.fullmatch(name)
            and (name or (names and not any(names[:k])))
            and _can_label(columns[k])
        ):
            certain.add(k)
        elif _AXES.fullmatch(name) and _whole(columns[k]) is not None:
            doubtful[k] = "may be labels"
        elif _LABELS.fullmatch(name):
            doubtful[k] = "has the header of labels, and values that look like none"
        elif series and not _stem(name):
            doubtful[k] = "is not one of the numbered columns, so its values may be something else"
    axes = sorted(k for k in (*certain, *doubtful) if names and _whole(columns[k]) is not None)
    if len(set(axes)) > 1 and _is_grid([columns[k] for k in sorted(set(axes))]):
        certain |= {k for k in axes if names and _AXES.fullmatch(names[k])}
    return certain, {k: why for k, why in doubtful.items() if k not in certain}


def _can_label(cells: list[str]) -> bool:
    """Whole numbers, or rising ones such as times. Names among them make them labels too."""
    values = [number(cell) for cell in cells]
    reals = [x for x in values if isinstance(x, float)]
    named = any(x is None and _TEXT.fullmatch(cell) for x, cell in zip(values, cells, strict=True))
    rising = len(reals) == len(cells) and all(a <= b for a, b in pairwise(reals))
    return all(cells) and (named or rising or _whole(cells) is not None)


def _is_grid(columns: list[list[str]]) -> bool:
    """Whether the rows run through all combinations of these labels, the last one fastest."""
    keys = list(zip(*(_whole(column) or [] for column in columns), strict=True))
    complete = len(keys) == math.prod(len(set(column)) for column in columns)
    return complete and all(a < b for a, b in pairwise(keys))


def _counters(columns: list[list[str]], short_header: bool) -> Iterator[int]:
    """The columns that count, or that order the rows together, beside columns that do not."""
    count, whole = len(columns[0]), [_whole(column) for column in columns]
    fractions = _has_fractions(cell for column in columns[1:] for cell in column)
    if count > 1 and _counts(columns[0]) and (fractions or count >= _ENOUGH):
        yield 0
    if count > 1 and short_header and fractions and whole[0] is not None:
        yield 0  # R gives its row names no header
    if count >= _ENOUGH and _has_fractions(cell for column in columns for cell in column):
        yield from (k for k, column in enumerate(columns) if _counts(column))
        leading = whole[: whole.index(None)]
        for stop in range(1, len(leading) + 1):
            keys = zip(*(column or [] for column in leading[:stop]), strict=True)
            if all(a < b for a, b in pairwise(keys)):
                yield from range(stop)
                break
