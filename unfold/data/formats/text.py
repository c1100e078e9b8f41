"""Delimited text, with complex numbers as MATLAB, NumPy and spreadsheets write them."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from unfold.core import InputError
from unfold.data.formats.stored import Stored, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPACED_COMPLEX = re.compile(r"(?<=[\d.])\s*([+-])\s+(?=[\d.]+(?:[eE][+-]?\d+)?[ijIJ])")
_COMMENT = re.compile(
    r"\s*(%|```|#(?!N/A|#+[,;\t]|[A-Z/0]+[!?]))"
)  # #DIV/0! is a cell, not a comment
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NUMBER_LIKE = re.compile(r"[(\s]*[+-]?[.,]?\d[\d\s.,+\-eEijIJ)]*")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:200]:  # UTF-16 without a mark: digits have a zero high byte
        high_first = raw[:200:2].count(0) > raw[1:200:2].count(0)
        return raw.decode("utf-16-be" if high_first else "utf-16-le")
    # Numbers are ASCII in every code page, so a wrong guess can only garble a header.
    return raw.decode("utf-8-sig", errors="replace")


def _number(cell: str) -> complex | None:
    if cell.startswith("(") and not re.search("[ijIJ]", cell):
        return None  # NumPy's brackets hold complex numbers; an accountant's mean a minus sign
    text = cell.strip("()").replace(",", ".").replace("+-", "-")
    text = re.sub(r"\*?[iI]$", "j", re.sub(r"\s*([+-])\s*", r"\1", text.strip()))
    try:
        # A lone i or j is a column's name, although Python reads it as a number.
        return None if text.lower() == "j" or "_" in text else complex(text)
    except ValueError:
        return None


def _delimiter(last: str) -> str | None:
    """The delimiter of the last line, where no header can mislead. None is white space."""
    bare = re.sub(r'"[^"]*"', "x", last)
    for mark in ";\t|":
        if mark in bare.strip():
            return mark
    words = _SPACED_COMPLEX.sub(r"\1", bare).split()
    if len(words) > 1 and all(re.search(r"\d,\d", w) and _number(w) is not None for w in words):
        return None  # decimal commas between spaces
    return "," if "," in bare else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [word.strip('"') for word in _SPACED_COMPLEX.sub(r"\1", line).split()]
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _refuse_thousands(path: Path, rows: list[tuple[int, list[str]]], delimiter: str | None) -> None:
    """Refuse commas that could group thousands, and files that use both decimal marks."""
    commas = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    if not commas:
        return
    mixed = any("." in cell for _, cells in rows for cell in cells)
    if mixed or (delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} may be a decimal mark or "
            "group thousands. Save the numbers with one decimal mark and no grouping."
        )


def open_text(path: Path, max_bytes: float) -> dict[str, Stored]:
    """The table `[row, column]` of a text file, less its titles, headers and comments."""
    check_size(path, 8 * path.stat().st_size, max_bytes)  # 16 bytes for a digit and its delimiter
    text = _decode(path.read_bytes()).replace("\N{MINUS SIGN}", "-").replace("\x1a", "")
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip().strip(',;|" \t') and not _COMMENT.match(line)
    ]
    delimiter = _delimiter(lines[-1][1]) if lines else None
    rows = [(number, _cells(line, delimiter)) for number, line in lines]

    def is_data(cells: list[str]) -> bool:
        numeric = [_number(c) is not None or bool(_NUMBER_LIKE.fullmatch(c)) for c in cells if c]
        return all(numeric) or (
            any(numeric) and len(cells) == len(rows[-1][1]) and delimiter is not None
        )

    rows = rows[next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows)) :]
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    _refuse_thousands(path, rows, delimiter)
    table = np.empty((len(rows), len(rows[0][1])), complex)
    for row, (line, cells) in zip(table, rows, strict=True):
        for column, cell in enumerate(cells):
            value = _number(cell)
            if value is None:
                raise InputError(f"{path}, line {line}, column {column + 1}: {cell!r} is no number")
            row[column : column + 1] = value
        if len(cells) != len(row):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values, but line {rows[0][0]} has {len(row)}. "
                "Is the file truncated?"
            )
    imaginary = any(cell.rstrip(") ")[-1] in "ijIJ" for _, cells in rows for cell in cells)
    return {"": Stored.in_memory(table if imaginary else table.real.copy())}
