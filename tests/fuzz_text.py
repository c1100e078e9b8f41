"""Valid tables, spoilt at random. `python tests/fuzz_text.py 600` tries them for ten minutes.

The reader must refuse a file with an `InputError`, or account for each of its numbers.
"""

import contextlib
import io
import random
import re
import sys
import tempfile
import time
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

from unfold import InputError, read_array

LINES = (
    *(
        "# comment 12",
        "% 3 4",
        "Run 7, March",
        "1.0e-05 *",
        "H =",
        "Columns 1 through 3",
        "",
        "---",
    ),
    *(
        "41 42",
        "43,44,45",
        "46;47",
        "total 48",
        ",,",
        "sample,user,h1",
        "# name: H",
        "# type: matrix",
    ),
    *("49", "NA,NA", '"50', "...", "[2 rows x 3 columns]", "0,1,2", "x " * 300, "9" * 5000),
)
MARKS = (
    *"0123456789.,;|\t +-eEij#%\"'()*\n\r\0x−é",
    "NA",
    "nan",
    "inf",
    " + ",
    "  ",
    "1e400",
    ",,",
)
NUMBER = re.compile(r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD] ?[+-]? ?[0-9]+)?")


def valid_table(rng):
    rows, columns, mark = rng.randint(1, 6), rng.randint(1, 5), rng.choice(",;\t |")
    form = rng.choice(
        ["{:.3f}", "{:.2e}", "{:.3f}{:+.3f}i", "({:.2f}{:+.2f}j)", "{:.2f} + {:.2f}i"]
    )
    table = [
        [form.format(rng.uniform(-9, 9), rng.uniform(0.1, 9)) for _ in range(columns)]
        for _ in range(rows)
    ]
    if mark == ";" and columns > 1 and rng.random() < 0.5:
        table = [[cell.replace(".", ",") for cell in row] for row in table]
    header = [f"h{k}" for k in range(1, columns + 1)]
    if rng.random() < 0.3:
        header, table = ["sample", *header], [[str(k), *row] for k, row in enumerate(table)]
    elif rng.random() < 0.5:
        header = []
    if header and rng.random() < 0.2:
        header, table = [*header, "note"], [[*row, "fine"] for row in table]
    return "\n".join(mark.join(row) for row in [header, *table] if row) + "\n"


def spoilt(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, kind = text.split("\n"), rng.randrange(5)
        at, line = rng.randrange(len(text) + 1), rng.randrange(len(lines))
        if kind < 2:
            text = text[:at] + rng.choice(MARKS) + text[at + kind :]
        elif kind == 2:
            text = text[:at] + text[at + rng.choice([1, 1, 3, 1000]) :]
        else:
            lines.insert(rng.choice([0, line]), rng.choice(LINES if kind == 3 else lines))
            text = "\n".join(lines)
    return text


def unaccounted(text, array, said):
    """The file's numbers that are neither in the array nor in a line or column that was named."""
    said = re.sub(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""", "", said.partition("left out of")[2])
    named = {"line": set(), "column": set()}
    for axis, first, last in re.findall(r"(line|column)s? (\d+)(?:-(\d+))?", said):
        named[axis] |= set(range(int(first), int(last or first) + 1))
    lines = re.split(r"\r\r\n|\r\n|\r|\n", text.replace("−", "-").rstrip("\0"))
    rows = [x for k, x in enumerate(lines, 1) if k not in named["line"] and x.strip()]
    if len(rows) != len(array):
        return [f"{len(rows)} rows"]
    for line, values in zip(rows, array, strict=True):
        joined = re.sub(r"(?<=[\d.])\s*([+-])\s+|\s+(?=[+-][\d.]+[ij])", r"\1", line)
        forms = product((line, joined, line.replace('"', "")), (*";\t|,", None))
        readings = (_lost(form, mark, named["column"], values) for form, mark in forms)
        if all(readings):
            return [line]
    return []


def _lost(line, mark, columns, values):
    """Whether a row has numbers beside these values, if it is cut at this mark."""
    cells = (
        re.split(rf'{re.escape(mark)}(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if mark else line.split()
    )
    cells = [cell.replace('"', "") for k, cell in enumerate(cells, 1) if k not in columns]
    if columns and sum(bool(cell.strip()) for cell in cells) < len(values):
        return True  # it is not cut at this mark
    found = (x.replace(",", ".").replace(" ", "") for cell in cells for x in NUMBER.findall(cell))
    sizes = Counter(float(re.sub("[dD]", "e", x)) for x in found)
    return bool(sizes - Counter([*np.abs(values.real).tolist(), *np.abs(values.imag).tolist()]))


def trial(seed, path):
    """Whether this seed's file was accepted."""
    rng = random.Random(seed)
    text = valid_table(rng)
    text = spoilt(text, rng) if seed % 10 else text
    path.write_bytes(text.encode())
    said, begin = io.StringIO(), time.process_time()
    try:
        with contextlib.redirect_stderr(said):
            array = read_array(path)
    except InputError as error:
        assert seed % 10, (seed, text, error)  # a valid table
        assert re.search(r"line \d|no rows of numbers|no array", str(error)), (seed, text, error)
        return False, time.process_time() - begin
    assert not (lost := unaccounted(text, array, said.getvalue())), (seed, text, array, lost)
    return True, time.process_time() - begin


if __name__ == "__main__":
    end, results = time.monotonic() + float(sys.argv[1]), []
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            results.append(trial(len(results), Path(folder, "h.csv")))
    accepted, seconds = zip(*results, strict=True)
    print(
        f"{len(results):,} files, {sum(accepted):,} accepted, the slowest in {max(seconds):.2f} s"
    )
