"""Some of a report's methods and columns, in the user's order and under the user's names."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from unfold.core import InputError
from unfold.evaluation.comparison import Comparison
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
            raise InputError(f"{argument}: {name!r} is not among: {'; '.join(known)}.{hint}")
    new = [str(x) for x in (listed.values() if isinstance(listed, Mapping) else listed)]
    if twice := [name for name in new if new.count(name) > 1]:
        raise InputError(f"{argument} has the name {twice[0]!r} twice")
    return dict(zip(listed, new, strict=True))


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
    both = {old + end: new + end for old, new in names.items() for end in ("", CUT)}
    comparisons = [chosen_curves(each, both) for each in sweep.comparisons]
    return replace(sweep, comparisons=comparisons) if any(c.curves for c in comparisons) else None


def chosen_columns(table: list[list[str]], names: Mapping[str, str]) -> list[list[str]]:
    """A table's first column, and then those of the named ones that it has."""
    header, *rows = table
    names = {header[0]: header[0]} | {old: new for old, new in names.items() if old in header}
    return [list(names.values()), *([row[header.index(old)] for old in names] for row in rows)]
