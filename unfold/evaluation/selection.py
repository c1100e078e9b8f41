"""Some of a report's methods and columns, in the user's order and under the user's names."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from unfold.core import InputError
from unfold.evaluation.comparison import Comparison
from unfold.evaluation.latex import WithMath
from unfold.evaluation.metrics import COLUMNS
from unfold.evaluation.statistics import Summary
from unfold.evaluation.sweep import CUT, Sweep

Names = Sequence[str] | Mapping[str, str]
"""The names to keep, in order, or a mapping from them to new ones."""


def renaming(argument: str, names: Names, known: Collection[str]) -> dict[str, str]:
    """The new name of each chosen one, checked."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, Collection) or not listed:
        raise InputError(f"{argument} must be a list of names, or a dict; got {names!r:.60}")
    for name in listed:
        if not isinstance(name, str) or name not in known:
            near = difflib.get_close_matches(str(name), known, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            if any(other.startswith(f"{name},") for other in known):
                hint = " In a command, put a label with a comma in quotes."
            if argument == "columns" and name in COLUMNS:
                hint = " That column is empty in this report, as ms is with repeats=0."
            raise InputError(f"{argument}: {name!r} is not among: {'; '.join(known)}.{hint}")
    new = list(map(_as_typed, listed.values()) if isinstance(listed, Mapping) else listed)
    if twice := [name for name in new if new.count(name) > 1]:
        raise InputError(f"{argument} has the name {twice[0]!r} twice")
    return dict(zip(listed, new, strict=True))


def _as_typed(name: object) -> str:
    text = str(name)
    return WithMath(text) if re.fullmatch(r"[^$]*(\$[^$]+\$[^$]*)+", text) else text


def chosen_curves(comparison: Comparison, names: Mapping[str, str]) -> Comparison:
    """A comparison with those of the named curves that it has."""
    curves = {curve.method.label: curve for curve in comparison.curves}
    chosen = [
        replace(curves[old], method=replace(curves[old].method, label=new))
        for old, new in names.items()
        if old in curves
    ]
    return replace(comparison, curves=chosen)


def chosen_rows(summary: Summary, names: Mapping[str, str]) -> Summary:
    """The same for a summary. A network keeps its rival, whether that is chosen or not."""
    rows = {row.method: row for row in summary.methods}
    standings = {each.method: each for each in summary.networks}
    networks = [
        replace(standings[old], method=new) for old, new in names.items() if old in standings
    ]
    return replace(
        summary,
        methods=[replace(rows[old], method=new) for old, new in names.items() if old in rows],
        networks=[replace(x, rival=x.rival and names.get(x.rival, x.rival)) for x in networks],
        gain_over_untrained=networks[0].gain_over_untrained if networks else None,
    )


def chosen_series(sweep: Sweep, names: Mapping[str, str]) -> Sweep | None:
    """The same for a sweep, or None if it has none of these methods."""
    both = {old + end: type(new)(new + end) for old, new in names.items() for end in ("", CUT)}
    notes = tuple(_renamed(note, names) for note in sweep.notes)
    comparisons = [chosen_curves(each, both) for each in sweep.comparisons]
    if not any(each.curves for each in comparisons):
        return None
    return replace(sweep, comparisons=comparisons, notes=notes)


def _renamed(note: str, names: Mapping[str, str]) -> str:
    """A note that begins with a method's label, under its new one."""
    old = next((x for x in names if note.startswith((f"{x} was ", f"{x} is "))), "")
    return names.get(old, "") + note.removeprefix(old)


def chosen_columns(table: list[list[str]], names: Mapping[str, str]) -> list[list[str]]:
    """A table's first column, and then those of the named ones that it has."""
    header, *rows = table
    names = {header[0]: header[0]} | {old: new for old, new in names.items() if old in header}
    return [list(names.values()), *([row[header.index(old)] for old in names] for row in rows)]
