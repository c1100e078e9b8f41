"""Samples from a user's own file."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import Parameter, signature
from pathlib import Path
from typing import Any

import numpy as np
import torch

from unfold.core import Estimated, InputError, Observed, Problem, Scenario, Split, checks
from unfold.core.checks import SampleError
from unfold.core.decibels import linear, quantity
from unfold.core.registry import argument_names, refuse_unknown
from unfold.data.arrays import ENDINGS, MAX_BYTES, Names
from unfold.data.axes import CELL_FREE, Arranged, Layout
from unfold.data.formats.stored import SKIP_ADVICE, Values
from unfold.data.plausibility import refuse_a_pool, warn_of_decibels, warn_of_one_conjugate
from unfold.data.progress import notice
from unfold.data.ranges import cut, scan
from unfold.data.sources import check_truth, open_source, pair
from unfold.data.stacks import check_partners, files_of
from unfold.data.tracks import Windows
from unfold.smooth.family import family_named
from unfold.smooth.problem import SmoothProblem
from unfold.sounding import Sounding

_SOURCE_KEYS = ["path", "variable", "imaginary", "axes", "shape", "conjugate", "fold", "select"]
_ONE_TRACK = (
    "all users are one cell, and all its windows stay in one split. Draw cells from the users with "
    "scenario.group=8, or only test, with 'scenario.split=[0,0,1]'."
)


class FileScenario(Scenario):
    """Samples of any family from a file, in three consecutive parts without overlap.

    Args:
        path: The file, or a folder or a glob with one file a sample; see `read_array`.
        variable: The array in it. A list, or a name with `*`, stacks arrays on a new first axis.
        axes: A name for each of its axes, such as `"tx user sample"`, or a preset. `part` is an
            axis of real and imaginary parts, and `ap` one of the access points of a cell-free
            downlink. An axis that is not named has size 1. An array without `sample` holds for all.
        family: The kind of problem: a family's name, or a `SmoothProblem` class or its name.
        imaginary: The same for the imaginary part.
        shape: Reshape the array, row by row, before its axes are named. For text files.
        conjugate: The file holds h as in h^H x, so conjugate it.
        fold: Axes, such as subcarriers, whose entries become samples.
        select: One entry to keep of each of some axes, counted from 0.
        cells: Split a flat user axis into this many cells.
        group: Draw samples of this many users from the user axis. No user is in two groups.
        group_seed: The seed of that draw.
        split: Shares, or numbers of samples, to train, validate and test on.
        truth: The variable with the true channel, laid out like the estimate in `variable`. Or
            `{path: …, variable: …, axes: …}` with what differs. Samples are then `Estimated`.
            For several arrays, give each under its name: `{direct: …, reflected: …}`.
            With a `family`, it holds the keys of another problem or of a `target`, and samples
            are `Observed`.
        missing: `"skip"` leaves out the samples that have a gap, such as a NaN, in any array.
        max_bytes: The most memory that an array, or a batch read from one, may take.
        **arguments: The problem's other arguments: numbers, lists, or `{variable: …, axes: …}` for
            another array of the file. Under a key that ends in `_db` or `_dbm` they are decibels,
            and dBm become watts. The first array may be given so too, in place of `variable`.
            The family `sounding` also takes the keys that cut a time series into windows.

    Attributes:
        skipped: The numbers of the samples that `missing="skip"` has left out.
    """

    def __init__(
        self,
        path: str | Path | None = None,
        variable: Names = None,
        axes: str | Sequence[str] | None = None,
        *,
        family: str | type[Problem] = "beamforming",
        imaginary: Names = None,
        shape: Sequence[int] | None = None,
        conjugate: bool = False,
        fold: str | Sequence[str] = (),
        select: Mapping[str, int] | None = None,
        cells: int | None = None,
        group: int | None = None,
        group_seed: int = 0,
        split: Sequence[float] = (0.7, 0.1, 0.2),
        truth: Names | Mapping[str, Any] = None,
        missing: str = "error",
        max_bytes: float = MAX_BYTES,
        **arguments: Any,
    ) -> None:
        given = dict(locals())
        self._arguments = {name: given[name] for name in argument_names(FileScenario)} | arguments
        if path is None:  # each array may name its own file
            paths = (x.get("path") for x in arguments.values() if isinstance(x, Mapping))
            path = next(filter(None, paths), None)
        if path is None:
            raise InputError("no file is given; add scenario.path=FILE")
        self.path, self.max_bytes = str(path), max_bytes
        self._gaps = checks.one_of("scenario.missing", missing, ("error", "skip")) == "skip"
        self._paths: list[str | Path] = []
        self._per_sample = 1  # windows, all of which are in the split of their sample
        self.family = family_named(family)
        if "soundings" in arguments and self.family.name == "beamforming":
            raise InputError("scenario.soundings cuts a time series; add scenario.family=sounding")
        self._arguments["family"] = self.family.name
        self._build: Callable[..., Problem] = self.family.build or self.family.problem
        group_seed = checks.count("group_seed", group_seed, least=0)
        self._layout = Layout(cells=cells, group=group, seed=group_seed)
        values = (path, variable, imaginary, axes, shape, conjugate, fold, select)
        source = dict(zip(_SOURCE_KEYS, values, strict=True))
        main = self._main_name(source, arguments)
        if isinstance(arguments.get(main), Mapping):
            source |= arguments.pop(main)
        self._main_is_first = main == next(iter(self.family.axes))
        self._main = self._open(main, source, None)
        if self._main.access_points > 1:
            if self.family.axes.get("power") != "cell group":
                raise InputError(f"a {self.family.name} problem has no axis ap. {CELL_FREE}")
            arguments["groups"] = arguments.get("groups") or self._main.access_points
        self._sources = {main: self._main}
        self._constants: dict[str, Any] = {}
        self._windows = Windows.taken_from(arguments) if self._is_sounding else None
        if self._windows and truth is not None:
            raise InputError("scenario.truth cannot be set: a time series holds its own")
        self._take_arguments({k: v for k, v in arguments.items() if v is not None})
        if conjugate:
            warn_of_one_conjugate(self._sources, arguments)
        self._truth = None
        if isinstance(truth, Mapping) and "family" in truth:
            shared = {key: given[key] for key in ("group", "group_seed", "max_bytes", "missing")}
            self._truth = FileScenario(**{"path": path, **shared, **truth, "split": (0, 0, 1)})
            check_truth(self._main, self._truth._main)
        elif truth is not None:
            self._take_truth(truth, {**arguments, main: source})
        pair(self._main, self._sources.values())
        refuse_a_pool(self._main, self.path, max_bytes)
        self.skipped = self._find_gaps() if self._gaps else np.empty(0, int)
        self._kept = np.delete(np.arange(self._main.count), self.skipped) if self._gaps else None
        self._edges = {
            part: range(*(end - int((self.skipped < end).sum()) for end in (ends.start, ends.stop)))
            for part, ends in cut(split, self._main.count, self._main.block).items()
        }
        self._refuse_all_zero()
        warn_of_decibels(self._main, self.path)
        if self._windows and isinstance(
            track := self._built(self._in_the_file([0], "all")), Sounding
        ):
            self._per_sample = len(self._windows.starts(track))
            if self._main.count == 1 and split[0]:
                notice(f"note: {_ONE_TRACK}")

    @property
    def _is_sounding(self) -> bool:
        return self.family.problem is Sounding

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(FileScenario, **{k: v for k, v in self.spec().items() if k != "name"}), ()

    def _main_name(self, source: Mapping[str, Any], arguments: Mapping[str, Any]) -> str:
        """The argument that `variable` holds, or else the first named array that has users."""
        first, axes = next(iter(self.family.axes)), self.family.axes
        if arguments.get(first) is None:
            return first
        named = [name for name in axes if isinstance(arguments.get(name), Mapping)]
        if source["variable"] is not None or source["axes"] is not None or not named:
            raise InputError(
                f"scenario.variable and scenario.axes describe {first}, and so does "
                f"scenario.{first}. Give one of them, and each other array under its own name."
            )
        return next((name for name in named if "user" in axes[name].split()), named[0])

    def _open(self, key: str, source: Mapping[str, Any], main: Arranged | None) -> Arranged:
        where = "scenario" if main is None else f"scenario.{key}"
        refuse_unknown(where, source, _SOURCE_KEYS, "an array")
        source = {"path": self.path, **source}
        self._paths.append(source["path"])
        plain = quantity(key) == key and not issubclass(self.family.problem, SmoothProblem)
        layout = dataclasses.replace(self._layout, key=where)
        stored, layout = open_source(source, layout, self.max_bytes, self._gaps, plain)
        name = next(iter(self._sources)) if key == "truth" else key.removeprefix("truth.")
        wanted = self.family.axes[quantity(name)]
        if wanted == "*":  # any axes, in the file's order
            apart = ("sample", "part", *layout.fold, *layout.select)
            wanted = " ".join(x for x in checks.several("axes", layout.axes) if x not in apart)
        return Arranged(stored, layout, wanted, self.max_bytes, main)

    def _take_truth(self, truth: Any, estimates: Mapping[str, Any]) -> None:
        """Open the true arrays: that of the main one, or one under the name of each estimate."""
        main = next(iter(self._sources))
        by_name = isinstance(truth, Mapping) and set(truth) & set(self.family.axes)
        for name, given in (truth if by_name else {main: truth}).items():
            known = estimates[checks.one_of("an array in scenario.truth", name, self._sources)]
            differs = given if isinstance(given, Mapping) else {"variable": given}
            if "variable" in differs and known.get("imaginary") and "imaginary" not in differs:
                raise InputError("truth needs an imaginary part too: {variable: …, imaginary: …}")
            key = "truth" if name == main else f"truth.{name}"
            self._sources[key] = self._open(key, {**known, **differs}, self._main)
            both = self._sources[name], self._sources[key]
            seen, real = ([each.count, *each.take([0]).shape[1:]] for each in both)
            fixed = any("sample" not in each.names for each in both)
            if self._is_sounding and real[1] == 1:  # its truth has no history
                real[1] = seen[1]
            if seen[1:] != real[1:] or (seen != real and not fixed):
                raise InputError(
                    f"estimate and truth differ in shape: {seen} and {real}. For a "
                    "truth of its own sizes, add scenario.truth.family and its keys."
                )

    def _take_arguments(self, arguments: Mapping[str, Any]) -> None:
        parameters = dict(signature(self._build).parameters)
        del parameters[next(iter(parameters if self._main_is_first else self._sources))]
        for key, value in arguments.items():
            name = quantity(key)
            if name not in parameters:
                own = list(signature(FileScenario.__init__).parameters)[1:-1]
                powers = [x for x in parameters if re.search("power|noise", x)]
                in_db = [f"{x}_{unit}" for x in powers for unit in ("db", "dbm")]
                refuse_unknown("scenario", [key], [*own, *parameters, *in_db], "FileScenario")
            if name != key and any(quantity(other) == name for other in arguments if other != key):
                raise InputError(f"scenario.{key} sets {name}, which is already set")
            if isinstance(value, Mapping) and key != "utility":
                checks.one_of("an argument that comes from a file", name, self.family.axes)
                self._sources[key] = self._open(key, value, self._main)
            else:
                self._constants[name] = linear(key, value)
        plain = [key for key in arguments if re.search("power$|noise$", key)]
        plain = [key for key in plain if (key, str(arguments[key])) != ("pilot_noise", "0.0")]
        if plain and any(key.endswith("_dbm") for key in arguments):
            notice(f"note: dBm become watts, so {plain[0]} is taken to be in watts too")
        for name, parameter in parameters.items():
            if parameter.default is Parameter.empty and name not in map(quantity, arguments):
                axes = f"sample {self.family.axes.get(name, '')}".strip()
                keys = f'scenario.{name}.variable=NAME scenario.{name}.axes="{axes}"'
                advice = f" For an array, add {keys}." if name in self.family.axes else ""
                raise InputError(f"a {self.family.name} problem needs scenario.{name}.{advice}")

    def _arrays(self, numbers: Sequence[int]) -> dict[str, Values]:
        return {
            quantity(key): linear(key, source.take(source.numbers_for(numbers)))
            for key, source in self._sources.items()
        }

    def _find_gaps(self) -> Values:
        whole = []
        for part in scan(self._main):
            finite = [np.isfinite(x).reshape(len(x), -1) for x in self._arrays(part).values()]
            whole.append(np.hstack(finite).all(1))
        gaps, count = np.flatnonzero(~np.concatenate(whole)), self._main.count
        gaps = gaps if self._truth is None else np.union1d(gaps, self._truth.skipped)
        if len(gaps) == count:
            raise InputError(f"each of the {count} samples of {self.path} has a gap")
        notice(f"{self.path}: skipped {len(gaps)} of {count} samples, which have gaps")
        return gaps

    def _refuse_all_zero(self) -> None:
        main = self._main
        if self.family.name == "ris" and self._main_is_first:
            main = self._sources.get("reflected", main)  # the direct path may be blocked
        parts = (main.numbers_for(part) for part in scan(self._main))
        if not main.take([0]).any() and not any(main.take(part).any() for part in parts):
            raise InputError(f"the array {list(main.stored.shape)} in {self.path} is all zero")

    def files(self) -> list[Path]:
        """Every file that the samples are read from."""
        found = (files_of(path, ENDINGS) or [str(path)] for path in self._paths)
        others = [] if self._truth is None else self._truth.files()
        return [*(Path(file).expanduser() for files in found for file in files), *others]

    def fingerprint(self) -> str:
        """A hash of the number of samples and of some of them, which a moved file keeps."""
        count = self._main.count
        arrays = self._arrays(np.linspace(0, count - 1, min(count, 32)).astype(int).tolist())
        values = b"".join(x.astype(np.complex64).tobytes() for x in arrays.values())
        values += b"" if self._truth is None else self._truth.fingerprint().encode()
        return hashlib.sha256(f"{count}".encode() + values).hexdigest()[:16]

    def spec(self) -> dict[str, Any]:
        path = str(Path(self.path).expanduser().absolute())
        return {"name": type(self).__name__, **self._arguments, "path": path}

    def numbers(self, split: Split) -> range:
        """The places of a split's samples among all the samples."""
        return self._edges[split]

    def _in_the_file(self, indices: Sequence[int], split: Split) -> list[int]:
        numbers = [self._edges[split][index // self._per_sample] for index in indices]
        return numbers if self._kept is None else list(self._kept[numbers].tolist())

    def origins(self, indices: Sequence[int], split: Split = "test") -> dict[str, Values]:
        """Where some of a split's samples come from, counted from 0.

        It has their places `[sample]` on the file's `sample` axis and on each folded one. With
        `group`, `user` has the places of their users, `[sample, user]`. In a time series, `window`
        counts the windows of a track.
        """
        found = self._main.origins(self._in_the_file(indices, split))
        return found | ({"window": np.asarray(indices) % self._per_sample} if self._windows else {})

    def check_solutions(self, names: Sequence[str], split: Split) -> None:
        """Check the names of one file for each sample against those of the samples' own files."""
        ours = self._main.members.get("sample", ())
        if len(ours) == self._main.count:
            part = "all" if len(names) == self.size("all") else split
            kept = [ours[k] for k in self._in_the_file(range(self.size(part)), part)]
            check_partners(ours if len(names) == len(ours) else kept, names)

    def size(self, split: Split) -> int:
        return self._per_sample * len(self._edges[checks.one_of("split", split, self._edges)])

    def problem(
        self,
        indices: Sequence[int],
        split: Split = "test",
        seed: int = 0,
        dtype: torch.dtype = torch.complex128,
    ) -> Problem:
        if not 0 <= min(indices) <= max(indices) < self.size(split):
            raise InputError(f"the {split} part of {self.path} has {self.size(split)} samples")
        numbers = self._in_the_file(indices, split)
        lists = (isinstance(x, list | np.ndarray | torch.Tensor) for x in self._constants.values())
        if len(numbers) > 1 and any(lists):
            self._built(numbers[:1])  # a list must not fit a batch by chance
        problem = self._built(numbers)
        if self._windows and isinstance(problem, Sounding):
            windows = [index % self._per_sample for index in indices]
            seeds = [[seed, *each] for each in zip(numbers, windows, strict=True)]
            problem = self._windows.cut(problem, windows, seeds)
        problem = problem.to(dtype)
        return problem if self._truth is None else Observed(problem, self._truth._built(numbers))

    def _built(self, numbers: list[int]) -> Problem:
        arrays, constants = self._arrays(numbers), dict(self._constants)
        main = next(iter(arrays))
        truths = [key for key in arrays if key.partition(".")[0] == "truth"]
        true = {key.partition(".")[2] or main: arrays.pop(key) for key in truths}
        for name, value in self._constants.items():
            axes, batch = self.family.axes.get(name), (self._main.count,)
            if axes is not None and np.shape(value)[: -len(axes.split()) or None] == batch:
                constants[name] = np.asarray(value)[numbers]  # it has a sample axis, and all others

        def built(arguments: dict[str, Any]) -> Problem:
            arguments[main] = arguments[main].astype(complex)
            first = [arguments.pop(main)] if self._main_is_first else []
            return self._build(*first, **arguments)

        try:
            problem = built(arrays | constants)
            if not true:
                return problem
            if isinstance(problem, Sounding):
                return problem.scored_on(true[main][:, -1])
            real = (arrays | constants | true).items()
            truth = built({k: v for k, v in real if k not in problem.about_the_estimate})
            return Estimated(problem, truth)
        except SampleError as error:
            advice = f". {SKIP_ADVICE}" if "NaN" in error.complaint and not self._gaps else ""
            complaint = f"{self.path}: {error.complaint}"
            raise SampleError(complaint, numbers[error.sample], advice) from None
        except InputError as error:
            raise InputError(f"{error}{self._advice(str(error))}") from None

    def _advice(self, complaint: str) -> str:
        name, stations = complaint.split(maxsplit=1)[0], self._main.sizes.get("station", 1)
        if name in self._constants and "broadcast" in complaint:
            axes = self.family.axes.get(name) or "none"
            return (
                f". A list holds for all samples, along the axes: {axes}. For a value in each "
                f"sample, save an array, and add scenario.{name}.path=FILE "
                f'scenario.{name}.axes="sample".'
            )
        if name in map(quantity, self._sources) and re.search("broadcast|have shape", complaint):
            return f". Check the order of scenario.axes, and of scenario.{name}.axes."
        if "a station for each cell" in complaint:
            cells = f"If each serves its own users, listed in turn, add scenario.cells={stations}."
            return f". {CELL_FREE} {cells}" if stations > 1 else f". {CELL_FREE}"
        return ""
