"""From a file's axes, as the user names them, to the axes of a problem's argument."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from unfold.core import InputError, checks
from unfold.data.arrays import join_parts, reshaped
from unfold.data.formats.stored import Index, Stored, Values, check_size
from unfold.data.progress import notice

PRESETS = {
    "sionna": "sample user rx station tx symbol subcarrier",
    "sionna_rt": "user rx station tx time subcarrier",
    "deepmimo": "user rx tx subcarrier",
    "quadriga": "rx tx subcarrier snapshot",
}
CELL_FREE = (
    "If access points serve all users jointly (cell-free), name their axis ap, with "
    "scenario.family=downlink."
)
_SYNONYMS = {
    **{"user": ("receiver", "terminal"), "station": ("transmitter",)},
    **{"tx": ("antenna",), "ap": ("group",), "subcarrier": ("subband",)},
}
_MEANT = {
    "element": r"elements|(ris|irs|surface)_?(elements?)?|n_?(ris|irs)",
    "tx": r"(tx|bs|transmit)?_?(ant(enna)?s?|elements?)|n_?tx?",
    "rx": r"(rx|ue|receive)_?ant(enna)?s?|n_?rx?",
    "user": r"users|ues?|terminals?|receivers?",
    "station": r"stations|bs",
    "ap": r"aps|access_?points?",
    "sample": r"samples|batch|realizations?",
}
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
    key: str = "scenario"


class Arranged:
    """A stored array seen as numbered samples `[sample, *wanted axes]`, read on demand.

    Samples are numbered by group first, then by the `sample` axis, then by the folded axes. So a
    cut at a multiple of `block` separates whole groups or snapshots. An array that goes with a
    `main` one is folded, selected from and grouped as that is, and holds along axes it lacks.
    The antennas of an axis `ap` join `tx`, one access point after the other.
    """

    def __init__(
        self,
        stored: Stored,
        layout: Layout,
        wanted: str,
        max_bytes: float,
        main: "Arranged | None" = None,
    ) -> None:
        self.stored, self.layout, self.max_bytes, self.main = stored, layout, max_bytes, main
        self.wanted = _numbered(wanted.split())
        self.names = self._names()
        self._check_the_files_names()
        self.members = dict(zip(self.names, self.stored.members, strict=False))
        if main is not None:
            self.layout = layout = self._inherited(main)
        self.sizes = dict.fromkeys(self.names, 1)
        self.sizes.update(zip(self.names, self.stored.shape, strict=False))
        self._check_choices()
        self.groups = self._groups()
        self._count([name for name in ("sample", *layout.fold) if name in self.sizes])

    def _count(self, axes: list[str]) -> None:
        self.counted = list(dict.fromkeys(axes))
        self.grid = [1 if self.groups is None else len(self.groups)]
        self.grid += [self.sizes[name] for name in self.counted]
        self.count = math.prod(self.grid)
        self.block = self.count // next((size for size in self.grid if size > 1), 1)

    def hold_along(self, other: "Arranged") -> None:
        """Without a `sample` axis, repeat along the axes that count another array's samples."""
        lacking = [x for x in other.counted if x not in self.sizes and other.sizes[x] > 1]
        flat = other.count == self.count and sum(size > 1 for size in other.grid) == 1
        if lacking and not flat and "sample" not in self.names:
            self.sizes |= {name: other.sizes[name] for name in lacking}
            self._count(sorted(self.counted + lacking, key=lambda name: name != "sample"))

    @property
    def access_points(self) -> int:
        """How many lend their antennas to `tx`."""
        taken = (*self.wanted, *self.layout.fold, *self.layout.select)
        return self.sizes.get("ap", 1) if "tx" in self.wanted and "ap" not in taken else 1

    def _advice(self) -> str:
        shape, key = list(self.stored.shape), self.layout.key
        count = None if self.main is None else self.main.sizes.get("sample")
        lone = count is not None and count not in shape[:1]
        long = [size for size in shape if size > 1] if lone else shape[1:]
        rank = {"tx": 0, "user": 1, "rx": 2, "cell": 3, "station": 3}
        likely = sorted(self.wanted, key=lambda n: (rank.get(n, 2), -self.wanted.index(n)))
        likely = likely[: len(long)]
        if "station" in self.wanted:  # which lengths are those of cells and stations is open
            likely = [name for name in likely if name not in ("cell", "station")]
        extra = [f"axis{i}" for i in range(len(likely), len(long))]
        example = ([] if lone else ["sample"]) + [x for x in self.wanted if x in likely] + extra
        fold = f" {key}.fold=[{','.join(extra)}]" if extra else ""
        more = " Its first axis counts the stacked files or arrays." if self.stored.separate else ""
        if any(name for name, _ in self.stored.named):
            more += f" The file names them: {self._told()}."
        more += f" {CELL_FREE}" if "station" in self.wanted and len(long) > 2 else ""
        return (
            f"Name each axis of the array {shape} in its own order, from sample, "
            f'{", ".join(self.wanted)}, as in {key}.axes="{" ".join(example)}"{fold}, '
            f"or give a preset: {', '.join(PRESETS)}.{more}"
        )

    def _told(self) -> str:
        return ", ".join(f"{name or 'unnamed'} ({size})" for name, size in self.stored.named)

    def _meant(self, name: str) -> str:
        """Our word for an axis that is called `Users` or `tx_index`, say."""
        word = self._synonym(re.sub(r"[ _](id|idx|index|no|nr|number)$", "", name.lower()))
        known = (*self.wanted, "sample", "ap")
        fits = (n for n in known if re.fullmatch(_MEANT.get(n, f"{n}s"), word))
        return word if word in known else next(fits, word)

    def _steps(self, axes: Iterable[tuple[str, int]]) -> dict[str, int]:
        """How many values lie between two neighbours along each axis."""
        long = [(self._meant(name), size) for name, size in axes if size > 1]
        return {name: math.prod(n for _, n in long[k + 1 :]) for k, (name, _) in enumerate(long)}

    def _check_the_files_names(self) -> None:
        ours = self._steps(zip(self.names, self.stored.shape, strict=False))
        theirs = self._steps(self.stored.named)
        moved = {name for name in ours.keys() & theirs.keys() if ours[name] != theirs[name]}
        if [*ours][:1] == [*theirs][:1] == ["sample"]:
            moved.discard("sample")  # it may take in further axes, or count rows
        lost = theirs.keys() & set(self.wanted) - {*map(self._meant, self.names), "cell", "station"}
        text = f'{self.layout.key}.axes is "{" ".join(self.names)}", but the file names its axes'
        if moved - {"rx", "tx"}:  # those two trade places in an uplink
            raise InputError(f"{text} {self._told()}. Name them in that order.")
        if moved or (lost and len(theirs) > len(ours)):
            notice(f"warning: {text} {self._told()}")

    def _names(self) -> list[str]:
        axes, key, shape = self.layout.axes, self.layout.key, list(self.stored.shape)
        if axes is None and math.prod(shape) != 1:
            raise InputError(f"the order of the axes is not given. {self._advice()}")
        given = checks.several("axes", PRESETS.get(str(axes), axes))
        names = [self._synonym(str(name)) for name in given]
        told = [(self._meant(name), size) for name, size in self.stored.named]
        told = told if len(told) == len(names) else [axis for axis in told if axis[1] > 1]
        fits = len(names) > len(shape) or all(name in ("", *names) for name, _ in told)
        if fits and len(names) == len(told) and shape != [size for _, size in told]:
            shape = [size for _, size in told]  # a table, with several axes in its rows or columns
            self.stored = reshaped(self.stored, shape, "the table", self.max_bytes)
        lined_up = self.stored.lined_up
        if lined_up and len(names) == len(lined_up.shape):
            self.stored, shape = lined_up, list(lined_up.shape)
            notice(f"note: the cells of {key}.variable lie on one axis, column by column")
        if len(shape) > len(names) == sum(size != 1 for size in shape):  # a vector, say, in MATLAB
            self.stored = _squeezed(self.stored)
        elif len(names) < len(shape) or (len(names) > len(shape) and not self.stored.matlab):
            raise InputError(
                f"axes names {len(names)} axes, but there are {len(shape)}. {self._advice()}"
            )
        if set(_numbered(names)) - {*names, *self.wanted}:
            raise InputError(f"axes must not repeat a name; got {' '.join(names)}")
        if 0 in shape:
            raise InputError(f"the array {shape} is empty")
        return _numbered(names)

    def _inherited(self, main: "Arranged") -> Layout:
        own, theirs = self.layout, main.layout
        chosen = (*own.fold, *own.select)
        free = [name for name in self.names if name not in chosen]
        return replace(
            own,
            fold=[*own.fold, *(name for name in theirs.fold if name in free)],
            select={**own.select, **{k: v for k, v in theirs.select.items() if k in free}},
            group=theirs.group if self._user in self.names else None,
        )

    def numbers_for(self, indices: Sequence[int]) -> Values:
        """The numbers of the samples that go with these samples of the main array."""
        main = self.main or self
        at = dict(zip(["group", *main.counted], np.unravel_index(indices, main.grid), strict=True))
        theirs = dict(zip(at, main.grid, strict=True))
        mine = dict(zip(["group", *self.counted], self.grid, strict=True))
        if self.groups is not None and self.sizes[self._user] != main.sizes.get(main._user):
            raise InputError(f"{self.layout.key} has another number of users than the main array")
        if all(size in (1, theirs.get(name)) for name, size in mine.items()):
            places = [at[name] if size > 1 else 0 * at["group"] for name, size in mine.items()]
            return np.asarray(np.ravel_multi_index(places, self.grid))
        if self.count == main.count and sum(size > 1 for size in self.grid) == 1:
            return np.asarray(indices)  # one flat axis, in the order of the folded samples
        raise InputError(f"{self.layout.key} has {self.count} samples, not {main.count}")

    def _synonym(self, name: str) -> str:
        return next((x for x in (name, *_SYNONYMS.get(name, ())) if x in self.wanted), name)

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
            joined = name == "part" or (name == "ap" and self.access_points > 1)
            if size > 1 and not joined and name not in (*self.wanted, "sample", *fold, *select):
                meant, key = self._meant(name), self.layout.key
                free = meant in (*self.wanted, "sample", "ap") and meant not in self.names
                hint = f"Did you mean {meant}? " if free else ""
                if name == "subcarrier" and "station" in self.wanted:
                    hint += "For one precoder over all of it, add scenario.family=downlink. "
                elif "station" in self.wanted and meant != "sample":
                    hint += f"{CELL_FREE} "
                raise InputError(
                    f"axis {name} of size {size} is not one of sample, {', '.join(self.wanted)}. "
                    f"{hint}Make samples of it with {key}.fold=[{','.join([*fold, name])}], or "
                    f"keep one entry with {key}.select.{name}=0."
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

    def origins(self, indices: Sequence[int] | Values) -> dict[str, Values]:
        """Where these samples lie along the file's counted axes, and which users they hold."""
        group, *positions = np.unravel_index(np.asarray(indices), self.grid)
        found: dict[str, Values] = dict(zip(self.counted, positions, strict=True))
        return found if self.groups is None else found | {"user": self.groups[group]}

    def take(self, indices: Sequence[int] | Values) -> Values:
        """The samples with these numbers."""
        group, *positions = np.unravel_index(np.asarray(indices), self.grid)
        picks = {x: at for x, at in zip(self.counted, positions, strict=True) if x in self.names}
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
        apart = self.names.index(along) < self.stored.separate
        breaks = np.diff(picks[along][order]) > 1 + (0 if apart else _GAP // item)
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
        part = part.reshape(part.shape + (1,) * (len(names) - part.ndim))
        return part.transpose([names.index(name) for name in order])

    def _order(self, array: Values, names: list[str]) -> Values:
        """`[sample, *names]` as `[sample, *wanted]`, where a missing axis has size 1."""
        if "part" in names and not (self.sizes["part"] == 1 and np.iscomplexobj(array)):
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
        sizes["tx"] = sizes.get("tx", 1) * self.access_points
        wanted = " ".join(self.wanted)
        wanted = re.sub(r"\btx\b", "ap tx", wanted) if self.access_points > 1 else wanted
        order = [name for name in wanted.split() if name in names]
        order += [name for name in names if name not in order]
        array = array.transpose([0, *(1 + names.index(name) for name in order)])
        return array.reshape(len(array), *(sizes.get(name, 1) for name in self.wanted))


def _numbered(names: list[str]) -> list[str]:
    """The axes "tx tx" as "tx tx2": a square matrix's rows, and then its columns."""
    return [f"{x}{names[: k + 1].count(x)}" if x in names[:k] else x for k, x in enumerate(names)]


def _squeezed(stored: Stored) -> Stored:
    """An array without its axes of size 1."""

    def read(index: Index) -> Values:
        given = iter(index)
        return stored.read(tuple(0 if n == 1 else next(given, slice(None)) for n in stored.shape))

    shape = tuple(n for n in stored.shape if n != 1)
    members = tuple(x for x, n in zip(stored.members, stored.shape, strict=False) if n != 1)
    return replace(stored, shape=shape, read=read, members=members)
