"""What `benchmark` returns, and its files."""

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unfold.evaluation.comparison import Comparison, Floats
from unfold.evaluation.findings import ROUNDING, convergence, milliseconds
from unfold.evaluation.latex import as_latex
from unfold.evaluation.report import REPORT_FILES, Printable, require_finite
from unfold.evaluation.selection import Names, renaming
from unfold.evaluation.statistics import (
    Estimate,
    estimate,
    machine,
    share,
    summarize,
    with_failures,
)
from unfold.evaluation.style import figure, lines, literal
from unfold.evaluation.tables import write_json
from unfold.run_folder import adding_files


@dataclass(frozen=True)
class Entry:
    """One method on one setting. Shares are ratios of means, with 95% intervals.

    Attributes:
        kind: As in `Method`.
        values: Each sample's objective.
        share: Of the reference: the teacher, such as 100 WMMSE iterations.
        worst: The least share of the reference on any sample.
        share_of_best: Of the best known solutions, if they were found.
        seconds: The time of a batch, divided by its size.
        speedup: The reference's time over that.
        violation: The largest excess over a constraint, before the projection.
        starts: How many starts it ran from.
        rival: For a model, the first classic solver to reach its mean, if any does.
        rival_iterations: When it does so.
        rival_time: The same as a multiple of the model's time.
        raced: The iterations of each classic solver that the model was raced against.
        converged: For the reference, the samples on which it converged.
        metrics: The means of your own metrics.
        gap: The reference's objective less this method's. Tables show it where there is no share,
            because a reference is negative.
        gap_to_best: The same of the best known solutions.
        not_finite: The samples without a finite objective, which all means leave out.
    """

    kind: str
    values: Floats = dataclasses.field(repr=False)
    share: Estimate | None
    worst: float | None
    share_of_best: Estimate | None
    seconds: float | None
    speedup: float | None
    violation: float
    starts: int = 1
    rival: str | None = None
    rival_iterations: int | None = None
    rival_time: float | None = None
    raced: dict[str, int] = dataclasses.field(default_factory=dict, repr=False)
    converged: int | None = None
    metrics: dict[str, Estimate] = dataclasses.field(default_factory=dict)
    gap: Estimate | None = None
    gap_to_best: Estimate | None = None
    not_finite: int = 0


def entries(
    comparison: Comparison, best: Floats | None, reference: str | None = None
) -> dict[str, Entry]:
    """The entries of the user's methods, and of the first classic solver, which is the reference's.

    The other classic solvers appear as rivals only. `reference` is another label for the first.
    """
    summary, found = summarize(comparison), {}
    solver = next((row for row in summary.methods if row.kind == "classic"), summary.methods[-1])
    solver = next((row for row in summary.methods if row.method == comparison.strongest), solver)
    reference = None if comparison.strongest else reference  # each baseline keeps its name
    standings = {each.method: each for each in summary.networks}
    for curve, row in zip(comparison.curves, summary.methods, strict=True):
        if row.kind == "classic" and row is not solver and not comparison.strongest:
            continue
        values = curve.values[:, -1]
        entry = Entry(
            row.kind,
            values,
            row.share,
            row.share_worst,
            None if best is None else share(values, best),
            row.seconds,
            _ratio(solver.seconds, row.seconds),
            row.violation,
            row.starts,
            converged=summary.reference_converged if row is solver else None,
            metrics=row.metrics,
            gap=row.gap,
            gap_to_best=None if best is None else estimate(best - values),
            not_finite=row.not_finite,
        )
        if standing := standings.get(row.method):
            entry = dataclasses.replace(
                entry,
                rival=standing.rival,
                rival_iterations=standing.rival_iterations,
                rival_time=_ratio(standing.rival_seconds, row.seconds),
                raced=summary.raced,
            )
        renamed = row is solver and reference is not None and reference not in found
        found[str(reference) if renamed else row.method] = entry
    return found


def _ratio(seconds: float | None, unit: float | None) -> float | None:
    return seconds / unit if seconds and unit else None


def _race(entry: Entry) -> list[str]:
    """The first rival, its iteration and its time."""
    if entry.rival is None:
        return [f"none in {min(entry.raced.values())} iterations" if entry.raced else "", "", ""]
    time = "" if entry.rival_time is None else f"{entry.rival_time:.2f}"
    return [entry.rival, str(entry.rival_iterations), time]


def _percent(part: Estimate | None, gap: Estimate | None) -> str:
    if part is None:
        return f"gap {gap.text('.2g')}" if gap and gap.text() else ""
    return part.text(".2f", 100)


def _of_reference(entry: Entry) -> str:
    return with_failures(_percent(entry.share, entry.gap), entry.not_finite)


class BenchmarkReport(Printable[dict[str, Entry]]):
    """`report[setting][label]` is an `Entry`. It prints as a table for each method."""

    _entry = "setting"

    def __init__(self, found: dict[str, dict[str, Entry]], reference: str) -> None:
        self._found, self.reference = found, reference
        self.labels = list(dict.fromkeys(label for each in found.values() for label in each))
        solved = [x for x in self._of(reference).values() if x.converged is not None]
        counts = sum(x.converged or 0 for x in solved), sum(len(x.values) for x in solved)
        self._about = f"The reference is {reference}.{convergence(*counts) if solved else ''}"

    @classmethod
    def of(cls, results: Mapping[str, tuple[Comparison, Floats | None]]) -> "BenchmarkReport":
        """The report of each setting's comparison and best known objectives."""
        require_finite(comparison for comparison, _ in results.values())
        strongest = "the strongest baseline"
        labels = {strongest if x.strongest else x.reference_label for x, _ in results.values()}
        reference = labels.pop() if len(labels) == 1 else "the reference"
        return cls({name: entries(*each, reference) for name, each in results.items()}, reference)

    def select(self, methods: Names) -> "BenchmarkReport":
        """This report with some of its methods: a list of labels, or a mapping to new ones."""
        names, other = renaming("methods", methods, self.labels), copy.copy(self)
        other.labels = list(names.values())
        other._found = {
            setting: {new: each[old] for old, new in names.items() if old in each}
            for setting, each in self.items()
        }
        return other

    def _of(self, label: str) -> dict[str, Entry]:
        return {name: each[label] for name, each in self.items() if label in each}

    def mean_share(self, label: str, of_best: bool = False) -> float:
        """A method's share, averaged over the settings that it ran on."""
        if label not in self.labels:
            raise KeyError(f"no method {label!r} among: {'; '.join(self.labels)}")
        shares = [x.share_of_best if of_best else x.share for x in self._of(label).values()]
        return float(np.mean([np.nan if each is None else each.mean for each in shares]))

    def cells(self, label: str) -> list[list[str]]:
        """A method's table: a header, a row for each setting, and the mean."""
        found = self._of(label)
        raced = any(len(x.raced) > 1 for x in found.values())
        header = [label, f"% of {self.reference}", "worst sample, %", "% of the best known"]
        header += ["ms a sample", "times faster"]
        header += ["first solver to match", "at iteration", "its time / ours"] if raced else []
        metrics = list(dict.fromkeys(name for x in found.values() for name in x.metrics))
        table = [[*header, *metrics]]
        for name, x in found.items():
            worst = "" if x.worst is None else f"{100 * x.worst:.1f}"
            row = [name, _of_reference(x), worst, _percent(x.share_of_best, x.gap_to_best)]
            row += [milliseconds(x.seconds), f"{x.speedup:.1f}" if x.speedup else ""]
            row += _race(x) if raced else []
            table.append([*row, *(x.metrics[n].text() if n in x.metrics else "" for n in metrics)])
        means = [
            f"{100 * self.mean_share(label, best):.2f}".replace("nan", "") for best in (False, True)
        ]
        last = [f"mean of {len(found)}", means[0], "", means[1]]
        return [*table, last + [""] * (len(table[0]) - len(last))]

    def _notes(self, label: str) -> Iterator[str]:
        found = self._of(label).values()
        if (starts := max(entry.starts for entry in found)) > 1:
            yield f"{label} returns the best of {starts} starts."
        if failed := sum(entry.not_finite for entry in found):
            yield f"Warning: {label} failed on {failed} samples, which its means leave out."
        if solvers := dict.fromkeys(name for entry in found for name in entry.raced):
            yield f"{label} was raced against: {'; '.join(solvers)}."
        if (excess := max(entry.violation for entry in found)) > ROUNDING:
            yield f"{label} exceeds a constraint by up to {excess:,.2%} of its limit."
        if label == self.labels[-1]:
            if self._needs_gaps():
                yield "A gap, the reference's mean less ours, stands where a reference is negative."
            yield self._about

    def _needs_gaps(self) -> bool:
        gaps = (x.gap for each in self.values() for x in each.values() if x.share is None)
        return any(gap and np.isfinite(gap.mean) for gap in gaps)

    def _sections(self) -> list[tuple[list[list[str]], list[str]]]:
        return [(self.cells(label), list(self._notes(label))) for label in self.labels]

    def latex(self) -> str:
        """The tables as LaTeX, which needs the booktabs package."""
        return "\n".join(as_latex(self.cells(label)) for label in self.labels)

    def overview(self) -> list[list[str]]:
        """One table of all methods' shares of the reference, with a row for each setting."""
        rows = [
            [name, *(_of_reference(each[x]) if x in each else "" for x in self.labels)]
            for name, each in self.items()
        ]
        return [[f"% of {self.reference}", *self.labels], *rows]

    def save(self, folder: str | Path, *, title: str = "Benchmark", config: str = "") -> Path:
        """Write `results.json`, the tables, the figure and `report.html`, and return its path."""
        folder = Path(folder).expanduser()
        results = {
            name: {
                k: dataclasses.asdict(x) | {"values": x.values.tolist()} for k, x in each.items()
            }
            for name, each in self.items()
        }
        about = f"Shares are ratios of means on test samples, with 95% intervals ({machine()})."
        own = ("shares.png", "shares.pdf", "shares.tex")
        with adding_files(folder, (*REPORT_FILES, *own)) as staged:
            content = {"reference": self.reference, "machine": machine(), "settings": results}
            write_json(staged / "results.json", content)
            (staged / "table.tex").write_text(self.latex(), encoding="utf-8")
            (staged / "shares.tex").write_text(as_latex(self.overview()), encoding="utf-8")
            self._plot(staged / "shares")
            captions = {"shares": "Each method's share, or gap, on each setting."}
            self._write_page(staged, title, captions, config, about)
        return folder / "report.html"

    def _plot(self, stem: Path) -> None:
        found = [self._of(label) for label in self.labels]
        styles, names = lines(next(iter(each.values())).kind for each in found), list(self)
        of_best = any(x.share_of_best or x.gap_to_best for x in found[0].values())
        whose, as_gaps = "the best known" if of_best else self.reference, self._needs_gaps()
        scale = 1 if as_gaps else 100

        def shown(x: Entry) -> Estimate | None:
            if as_gaps:
                return x.gap_to_best if of_best else x.gap
            return x.share_of_best if of_best else x.share

        with figure(stem, height=1.6 + 0.22 * len(names)) as (axes,):
            for label, each, style in zip(self.labels, found, styles, strict=True):
                points = [
                    (scale * x.mean, names.index(name), scale * (x.high - x.low) / 2)
                    for name, entry in each.items()
                    if (x := shown(entry))
                ]
                x_values, y, half = np.reshape(points, (-1, 3)).T
                look = style | {"linestyle": "none", "elinewidth": 0.6}
                axes.errorbar(x_values, y, xerr=half, label=literal(label), **look)
            axes.set_yticks(range(len(names)), map(literal, names))
            axes.invert_yaxis()
            axes.set_xlabel(f"gap to {whose}" if as_gaps else f"share of {whose} (%)")
