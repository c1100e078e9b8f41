"""The cells of delimited text, with numbers as MATLAB, NumPy and spreadsheets write them."""

import csv
import re
from functools import lru_cache
from typing import NamedTuple

_SIZE = r"(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ed][+-]?[0-9]+)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"(?i)[+-]?{_SIZE}")
_IMAGINARY = re.compile(rf"(?i)(?:[+-]?{_SIZE}\*?|[+-])[ij]")
_COMPLEX = re.compile(rf"(?i)([+-]?{_SIZE})(?:\+(?=-))?([+-](?:{_SIZE}\*?)?)[ij]")
_SIGN = re.compile(r"(?<![eEdD ]) ?([+-]) ?")  # but not that of an exponent
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ?([+-]) (?=[\d.,]+(?:[eE][+-]?\d+)?[ijIJ])")

GAP = re.compile(r"(?i)|-|#?n/?a|null|none|<missing>")
"""A cell without a value."""


class Row(NamedTuple):
    """A line's number and its cells."""

    line: int
    cells: list[str]


class LeftOut(NamedTuple):
    """A line or a column, counted from 1, that is not data, with what it is and how it begins."""

    axis: str
    number: int
    kind: str
    text: str


def _float(text: str) -> float:
    plain = re.sub("[dD]", "e", text.rstrip("*").replace(",", "."))
    return float(plain + "1" if plain in ("+", "-") else plain)


@lru_cache(maxsize=4096)
def number(cell: str) -> float | complex | None:
    """The value of a cell that is one number and nothing else."""
    if _REAL.fullmatch(cell):
        return _float(cell)
    bracketed = cell.startswith("(") and cell.endswith(")")
    text = _SIGN.sub(r"\1", " ".join((cell[1:-1] if bracketed else cell).split()))
    if _IMAGINARY.fullmatch(text):
        return complex(0, _float(text[:-1]))
    if parts := _COMPLEX.fullmatch(text):
        return complex(_float(parts[1]), _float(parts[2]))
    # NumPy's brackets hold complex numbers. An accountant's mean a minus sign.
    return _float(text) if not bracketed and _REAL.fullmatch(text) else None


def is_real(cell: str) -> bool:
    """Whether a cell is a number without an imaginary part."""
    return isinstance(number(cell), float)


def is_imaginary(cell: str) -> bool:
    """Whether a cell is a number without a real part."""
    return bool(_IMAGINARY.fullmatch(cell))


def _words(line: str) -> list[str]:
    return _SPACED_COMPLEX.sub(r"\1", " ".join(line.split())).split()


def delimiter_of(line: str) -> str | None:
    """The delimiter of a line of numbers. None is white space."""
    bare = re.sub(r'"[^"]*"', "x", line)
    for mark in ";\t|":
        if mark in bare.strip():
            return mark
    words = _words(bare)
    if len(words) > 1 and all(re.search(r"\d,\d", w) and number(w) is not None for w in words):
        return None  # decimal commas between spaces
    return "," if "," in bare else None


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, without their quotes."""
    if delimiter is None:
        return [word.strip('"') for word in _words(line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)
