"""From a file's axes, as the user names them, to the axes of a problem's argument."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from unfold.core import InputError, checks
from unfold.data.arrays import join_parts
from unfold.data.formats.stored import Index, Stored, Values, check_size

PRESETS = {
    "sionna": "sample user rx station tx symbol subcarrier",
    "sionna_rt": "user rx station tx time subcarrier",
    "deepmimo": "user rx tx subcarrier",
    "quadriga": "rx tx subcarrier snapshot",
}
_SYNONYMS = {"user": ("receiver", "terminal"), "station": ("transmitter",), "tx": ("antenna",)}
_GAP = 2**16  # bytes of unwanted samples that cost less to read than a second read does


@dataclass(frozen=True)
class Layout:
    """What the user says of a file's axes. `FileScenario` describes each option."""

    axes: str | Sequence[str] | None = None
    fold: Sequence[str] = ()
    select: Mapping[str, int] = field(default_factory=dict)
    cells: int | None = None
    group: int | None = None
    seed: int = 0
    conjugate: bool = False


class Arranged:
    """A stored array seen as numbered samples `[sample, *wanted axes]`, read on demand.

    Samples are numbered by group first, then by the `sample` axis, then by the folded axes. So a
    cut at a multiple of `block` separates whole groups or snapshots.
    """

    def __init__(self, stored: Stored, layout: Layout, wanted: str, max_bytes: float) -> None:
        self.stored, self.layout, self.max_bytes = stored, layout, max_bytes
        self.wanted = wanted.split()
        self.names = self._names()
        self.sizes = dict.fromkeys(self.names, 1) | dict(
            zip(self.names, stored.shape, strict=False)
        )
        self._check_choices()
        self.counted = [name for name in ("sample", *layout.fold) if name in self.sizes]
        self.counted = list(dict.fromkeys(self.counted))
        self.groups = self._groups()
        self.grid = [1 if self.groups is None else len(self.groups)]
        self.grid += [self.sizes[name] for name in self.counted]
        self.count = math.prod(self.grid)
        self.block = self.count // next((size for size in self.grid if size > 1), 1)

    def _names(self) -> list[str]:
        axes, shape = self.layout.axes, list(self.stored.shape)
        likely = [name for name in self.wanted if name in ("user", "tx")]
        likely = (
            likely if len(likely) == len(shape) - 1 else self.wanted[::-1][: len(shape) - 1][::-1]
        )
        advice = (
            f"Name each axis of the array {shape} in its own order, from sample, "
            f'{", ".join(self.wanted)}, as in scenario.axes="{" ".join(["sample", *likely])}", '
            f"or give a preset: {', '.join(PRESETS)}."
        )
        if axes is None:
            raise InputError(f"the order of the axes is not given. {advice}")
        names = [
            self._synonym(str(x)) for x in checks.several("axes", PRESETS.get(str(axes), axes))
        ]
        if len(names) < len(shape) or (len(names) > len(shape) and not self.stored.matlab):
            raise InputError(f"axes names {len(names)} axes, but there are {len(shape)}. {advice}")
        if len(set(names)) < len(names):
            raise InputError(f"axes must not repeat a name; got {' '.join(names)}")
        if 0 in shape:
            raise InputError(f"the array {shape} is empty")
        return names

    def _synonym(self, name: str) -> str:
        known = [other for other in (name, *_SYNONYMS.get(name, ())) if other in self.wanted]
        return known[0] if known else name

    def _check_choices(self) -> None:
        fold, select = self.layout.fold, self.layout.select
        for name in (*fold, *select):
            checks.one_of("an axis in fold or select", name, self.names)
        for name, position in select.items():
            if checks.count(f"select.{name}", position, least=0) >= self.sizes[name]:
                raise InputError(f"select.{name} must be below {self.sizes[name]}; got {position}")
            if name in fold or name == "sample":
                raise InputError(f"axis {name} counts samples, so it cannot be selected from")
        for name, size in self.sizes.items():
            if size > 1 and name not in (*self.wanted, "sample", "part", *fold, *select):
                raise InputError(
                    f"axis {name} of size {size} is not one of sample, {', '.join(self.wanted)}. "
                    f"Make samples of it with scenario.fold=[{name}], or keep one entry with "
                    f"scenario.select.{name}=0."
                )

    def _groups(self) -> Values | None:
        """Disjoint random groups `[group, member]` of the pool of users."""
        if self.layout.group is None:
            return None
        size, pool = checks.count("group", self.layout.group), self.sizes.get(self._user, 1)
        if size > pool or self._user in (*self.layout.fold, *self.layout.select):
            raise InputError(f"group={size} needs an axis of at least as many users; got {pool}")
        order = np.random.default_rng(self.layout.seed).permutation(pool)
        return order[: pool - pool % size].reshape(-1, size)

    @property
    def _user(self) -> str:
        return self._synonym("user")

    def take(self, indices: Sequence[int]) -> Values:
        """The samples with these numbers."""
        group, *positions = np.unravel_index(np.asarray(indices), self.grid)
        picks = dict(zip(self.counted, positions, strict=True))
        if self.groups is not None:  # each member is read like a sample
            picks = {name: np.repeat(at, self.groups.shape[1]) for name, at in picks.items()}
            picks[self._user] = self.groups[group].ravel()
        kept = [name for name in self.names if name not in (*picks, *self.layout.select)]
        array = self._gather(picks, kept) if picks else self._read({}, kept)[None][group]
        if self.groups is not None:
            array, kept = array.reshape(len(group), -1, *array.shape[1:]), [self._user, *kept]
        array = self._order(array, kept)
        return array.conj() if self.layout.conjugate else array

    def _gather(self, picks: dict[str, Values], kept: list[str]) -> Values:
        """`[pick, *kept]`, with one read for each run of nearby picks along the longest axis."""
        along = max(picks, key=self.sizes.__getitem__)
        others = [name for name in picks if name != along]
        order = np.lexsort([picks[along], *(picks[name] for name in others)])
        item = self.stored.itemsize * math.prod(self.sizes[name] for name in kept)
        check_size(f"a batch of {len(order)} samples", item * len(order), self.max_bytes)
        breaks = np.diff(picks[along][order]) > 1 + _GAP // item
        for name in others:
            breaks |= np.diff(picks[name][order]) != 0
        parts = []
        for run in np.split(order, np.flatnonzero(breaks) + 1):
            at = picks[along][run]
            fixed = {name: int(picks[name][run[0]]) for name in others}
            block = self._read({**fixed, along: slice(int(at[0]), int(at[-1]) + 1)}, [along, *kept])
            parts.append(block[at - at[0]])
        return np.concatenate(parts)[np.argsort(order)]

    def _read(self, chosen: Mapping[str, int | slice], order: list[str]) -> Values:
        """The part at these positions and the selected ones, with its axes in this order."""
        if not chosen:
            size = self.stored.itemsize * math.prod(self.sizes[name] for name in order)
            check_size("one sample", size, self.max_bytes)
        chosen = {**self.layout.select, **chosen}
        index: Index = tuple(chosen.get(name, slice(None)) for name in self.names)
        names = [name for name in self.names if name in order]
        part = self.stored.read(index[: len(self.stored.shape)])
        part = part.reshape(*part.shape, *[1] * (len(names) - part.ndim))
        return part.transpose([names.index(name) for name in order])

    def _order(self, array: Values, names: list[str]) -> Values:
        """`[sample, *names]` as `[sample, *wanted]`, where a missing axis has size 1."""
        if "part" in names:
            array = join_parts(array, 1 + names.index("part"))
            names = [name for name in names if name != "part"]
        if self.layout.cells is not None and "cell" in self.wanted and "user" in names:
            cells, at = checks.count("cells", self.layout.cells), 1 + names.index("user")
            if "cell" in names or array.shape[at] % cells:
                raise InputError(
                    f"cells={cells} needs one flat user axis whose size it divides; "
                    f"got {array.shape[at]} users in axes {' '.join(self.names)}"
                )
            array = array.reshape(*array.shape[:at], cells, -1, *array.shape[at + 1 :])
            names = [*names[: at - 1], "cell", *names[at - 1 :]]
        sizes = dict(zip(names, array.shape[1:], strict=True))
        order = [name for name in self.wanted if name in names]
        order += [name for name in names if name not in order]
        array = array.transpose([0, *(1 + names.index(name) for name in order)])
        return array.reshape(len(array), *(sizes.get(name, 1) for name in self.wanted))
