"""The text that Octave's `save` writes by default: variables, each under a head of comments."""

import math
import re
from pathlib import Path

import numpy as np

from unfold.core import InputError
from unfold.data.formats.stored import Stored, Values

_NAME = re.compile(r"[#%] name: (.*)")
_KEY = re.compile(r"[#%] (\w+): (.*)")
_NUMERIC = re.compile(r"(global )?(bool|(float |complex |u?int\d+ |bool )*(scalar|matrix))")
_ADVICE = 'Save it with save("-v7", …).'

_Lines = list[tuple[int, str]]


def is_octave(text: str) -> bool:
    """Whether a text names a variable and its type as Octave does."""
    return bool(re.search(r"(?m)^[#%] name: .*\n[#%] type: ", text))


def open_octave(path: Path, text: str) -> dict[str, Stored]:
    """The variables of such a text. Strings are no arrays, and other types refuse to be read."""
    blocks: dict[str, _Lines] = {}
    for place, line in enumerate(text.split("\n"), 1):
        if name := _NAME.fullmatch(line):
            if name[1] in blocks or re.match("<cell", name[1]):
                raise InputError(f"{path}, line {place}: Octave's text nests variables. {_ADVICE}")
            blocks[name[1]] = [(place, line)]
        elif blocks and line.strip():
            blocks[next(reversed(blocks))].append((place, line))
        elif line.strip() and not line.startswith(("#", "%")):
            raise InputError(f"{path}, line {place}: this belongs to none of Octave's variables")
    found = {}
    for variable, lines in blocks.items():
        head = {key[1]: key[2] for _, line in lines if (key := _KEY.fullmatch(line))}
        kind, where = head.get("type", "").strip(), f"{path}, line {lines[0][0]}: {variable}"
        if "struct" in kind or "cell" in kind:
            raise InputError(f"{where} is a {kind} in Octave's text. {_ADVICE}")
        if _NUMERIC.fullmatch(kind):
            rows = [(place, line) for place, line in lines if not _KEY.fullmatch(line)]
            found[variable] = Stored.in_memory(_array(path, where, head, rows), matlab=True)
        elif "string" not in kind:
            found[variable] = Stored.refusing(f"{where} is a {kind} in Octave's text. {_ADVICE}")
    return found


def _array(path: Path, where: str, head: dict[str, str], lines: _Lines) -> Values:
    """A matrix stands row by row. With `ndims`, the sizes come first, and then the columns."""
    sizes = [head.get("rows", "1"), head.get("columns", "1")]
    if "ndims" in head and lines:
        sizes, lines = lines[0][1].split(), lines[1:]
    values = [_value(word, f"{path}, line {n}") for n, line in lines for word in line.split()]
    shape = [int(size) if re.fullmatch(r"[0-9]{1,9}", size.strip()) else -1 for size in sizes]
    if min(shape) < 0 or math.prod(shape) != len(values):
        raise InputError(f"{where} has {len(values)} values for {' × '.join(sizes):.60}")
    return np.reshape(values, shape, order="F" if "ndims" in head else "C")


def _value(word: str, where: str) -> float | complex:
    pair = re.fullmatch(r"\((.+),(.+)\)", word)
    try:
        parts = [float("nan" if x == "NA" else x) for x in (pair.groups() if pair else [word])]
    except ValueError:
        raise InputError(f"{where}: {word!r:.60} is no number in Octave's text") from None
    return complex(*parts) if pair else parts[0]
