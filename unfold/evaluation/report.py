"""What `evaluate` returns, and its files, with one self-contained page that shows them."""

import base64
import copy
import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from jinja2 import Environment

from unfold.core import InputError, Unrolled
from unfold.evaluation import selection, tables
from unfold.evaluation.comparison import Comparison, Floats
from unfold.evaluation.findings import findings
from unfold.evaluation.latex import as_latex
from unfold.evaluation.plots import distributions, plot_curves, plot_distributions, plot_knobs
from unfold.evaluation.selection import Names
from unfold.evaluation.statistics import Row, summarize
from unfold.evaluation.sweep import Sweep
from unfold.native import Native
from unfold.run_folder import adding_files
from unfold.sounding import Chain

T = TypeVar("T")

_CAPTIONS = {
    "rate_vs_iterations": "Against iterations. One-shot methods are level lines. The right panel "
    "is paired with the reference, and any shading is the 95% interval.",
    "nmse_vs_iterations": "The NMSE of the predicted channel against iterations.",
    "rate_vs_time": "Against wall time, the median of interleaved passes. It includes the start "
    "and leaves out scoring.",
    "cdf": "The distribution of the final objective over the samples and, where a problem has "
    "users, of each user's rate.",
    "sweep": "The sweep, with 95% intervals.",
}
REPORT_FILES = (
    *(f"{stem}.{end}" for stem in (*_CAPTIONS, "knobs", "knobs-[0-9]*") for end in ("png", "pdf")),
    *("results.json", "curves.csv", "nmse.csv", "cdf.csv", "sweep.csv"),
    *("table.tex", "sweep.tex", "report.html"),
)


def write_page(
    folder: Path,
    title: str,
    notes: Sequence[str],
    grids: Sequence[Sequence[Sequence[str]]],
    captions: Mapping[str, str],
    config: str,
) -> None:
    """report.html, with those of the captioned figures that are in the folder."""
    files = {folder / f"{stem}.png": caption for stem, caption in captions.items()}
    figures = [
        (base64.b64encode(f.read_bytes()).decode(), c) for f, c in files.items() if f.exists()
    ]
    source = Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8")
    page = Environment(autoescape=True).from_string(source)
    text = page.render(title=title, notes=notes, grids=grids, figures=figures, config=config)
    (folder / "report.html").write_text(text, encoding="utf-8")


def require_finite(comparisons: Iterable[Comparison]) -> None:
    """Refuse to report on nothing but failures."""
    if not any(np.isfinite(curve.finals).any() for each in comparisons for curve in each.curves):
        raise InputError(
            "every method failed on every sample: the objective is NaN or infinite. Check that it "
            "is finite at the start, which a SmoothProblem sets in initial(). With constraints, "
            "no solution may be feasible."
        )


def as_html(sections: Sequence[tuple[Sequence[Sequence[str]], Sequence[str]]]) -> str:
    """Tables and their notes as a piece of HTML, for a notebook."""
    source = (
        "{% for grid, notes in sections %}<table>{% for row in grid %}<tr>"
        "{% set tag = 'th' if loop.first else 'td' %}"
        "{% for cell in row %}<{{ tag }}>{{ cell }}</{{ tag }}>{% endfor %}</tr>{% endfor %}"
        "</table>{% for note in notes %}<p>{{ note }}</p>{% endfor %}{% endfor %}"
    )
    return Environment(autoescape=True).from_string(source).render(sections=sections)


@dataclass(frozen=True)
class Score:
    """One method's results. Those of several training seeds are averaged, sample by sample.

    Attributes:
        values: Each sample's final objective, or NaN if that is not finite.
        share: Their mean over that of the reference; NaN if a reference is negative.
        violation: The largest relative excess over a constraint, before the projection.
        violations: That of each sample.
        history: Each sample's objective at the start and after each iteration.
        rates: Each user's rate, `[sample, user]`, in a family that has users.
        metrics: Each sample's value of each of your `metrics`, by name.
        statistics: The method's row of the table, with its intervals and its time.
    """

    values: Floats = dataclasses.field(repr=False)
    share: float
    violation: float
    violations: Floats | None = dataclasses.field(repr=False)
    history: Floats = dataclasses.field(repr=False)
    rates: Floats | None = dataclasses.field(repr=False)
    statistics: Row = dataclasses.field(repr=False)
    metrics: dict[str, Floats] = dataclasses.field(default_factory=dict, repr=False)


class Printable(Mapping[str, T]):
    """Results by name, which print as tables with notes, in a terminal or a notebook."""

    _found: dict[str, T]
    _entry = "method"

    def __getitem__(self, name: str) -> T:
        if name not in self._found:
            raise KeyError(f"no {self._entry} {name!r} among: {'; '.join(self._found)}")
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    @abstractmethod
    def _sections(self) -> list[tuple[list[list[str]], list[str]]]: ...

    def __repr__(self) -> str:
        return "\n\n".join(tables.as_text(*section) for section in self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def _write_page(
        self, folder: Path, title: str, captions: Any, config: str, *first: str
    ) -> None:
        grids, notes = zip(*self._sections(), strict=True)
        write_page(folder, title, [*first, *chain(*notes)], grids, captions, config)

    def show(self) -> None:
        """Print the tables, folded to the width of the terminal."""
        for section in self._sections():
            tables.print_table(*section)


class Report(Printable[Score]):
    """A `Score` for each method's label. It prints as a table, and shows as HTML in a notebook.

    Attributes:
        reference: Each sample's reference objective.
        summary: The content of `results.json`.
        comparison: The curves behind it.
        sweep: The sweep, if one was asked for.
    """

    def __init__(self, comparison: Comparison, sweep: Sweep | None = None) -> None:
        require_finite([comparison, *(sweep.comparisons if sweep else ())])
        self.comparison, self.sweep = comparison, sweep
        self.reference, self.summary = comparison.reference, summarize(comparison)
        self._columns: dict[str, str] | None = None
        self._found = self._scored()

    def _scored(self) -> dict[str, Score]:
        return {
            row.method: Score(
                curve.values[:, -1],
                np.float64(row.share.mean if row.share else np.nan),
                np.float64(curve.violation),
                curve.violations,
                curve.values,
                None if curve.rates is None else curve.rates.mean(0),
                row,
                {name: values.mean(0) for name, values in curve.metrics.items()},
            )
            for curve, row in zip(self.comparison.curves, self.summary.methods, strict=True)
        }

    def select(self, methods: Names | None = None, columns: Names | None = None) -> "Report":
        """This report with some of its methods and columns, in your order and under your names.

        No number changes, and the sentences still speak of the whole race.

        Args:
            methods: A list of labels, or a mapping from labels to new ones. By default all stay.
            columns: The same for the headers of the table. The column of the labels always stays.
        """
        other = copy.copy(self)
        if methods is not None:
            swept = [] if self.sweep is None else self.sweep.series()
            names = selection.renaming("methods", methods, dict.fromkeys([*self, *swept]))
            if not names.keys() & self.keys():
                raise InputError(f"methods must name at least one of: {'; '.join(self)}")
            other.comparison = selection.chosen_curves(self.comparison, names)
            other.summary = selection.chosen_rows(self.summary, names)
            other.sweep = None if self.sweep is None else selection.chosen_series(self.sweep, names)
            other._found = other._scored()
        if columns is not None:
            shown = self._columns or {name: name for name in self._cells()[0]}
            source = {new: old for old, new in shown.items()}
            names = selection.renaming("columns", columns, source)
            other._columns = {source[old]: new for old, new in names.items()}
        return other

    def _cells(self) -> list[list[str]]:
        cells = tables.cells(self.summary)
        return cells if self._columns is None else selection.chosen_columns(cells, self._columns)

    def _sections(self) -> list[tuple[list[list[str]], list[str]]]:
        methods = [curve.method for curve in self.comparison.curves]
        native = [method.label for method in methods if isinstance(method.run, Native)]
        unequal = [
            f"Native code in single precision: {'; '.join(native)}. The other methods are not "
            "compiled, so a gain in time over them is due to compiling too."
        ] * bool(native)
        if self.comparison.family.steps_elsewhere:
            unequal.append(
                "This problem has an objective of its own. The classic solvers are scored by it, "
                "but their steps aim at that of its base class."
            )
        notes = [method.note for method in methods if method.note]
        main = (self._cells(), [*findings(self.summary), *unequal, *notes])
        return [main] if self.sweep is None else [main, (self.sweep.cells(), [*self.sweep.notes])]

    def latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs the booktabs package."""
        return as_latex(self._cells())

    def save(self, folder: str | Path, *, title: str | None = None, config: str = "") -> Path:
        """Write the tables, the figures and `report.html`, whose path is returned.

        The files of an earlier report in the folder move to its subfolder `earlier-1`, and so on.
        """
        folder = Path(folder).expanduser()
        with adding_files(folder, REPORT_FILES) as staged:
            self._write(staged, title or folder.absolute().name, config)
        return folder / "report.html"

    def _write(self, folder: Path, title: str, config: str) -> None:
        comparison, captions = self.comparison, dict(_CAPTIONS)
        tables.write_json(folder / "results.json", dataclasses.asdict(self.summary), indent=2)
        (folder / "table.tex").write_text(self.latex(), encoding="utf-8")
        tables.write_csv(folder / "curves.csv", tables.curve_rows(comparison))
        tables.write_csv(folder / "cdf.csv", tables.quantile_rows(distributions(comparison)))
        plot_curves(folder / "rate_vs_iterations", comparison, against_time=False)
        if (estimates := comparison.of_estimates()) is not None:
            tables.write_csv(folder / "nmse.csv", tables.curve_rows(estimates))
            plot_curves(folder / "nmse_vs_iterations", estimates, against_time=False)
        if any(curve.seconds is not None for curve in comparison.curves):
            plot_curves(folder / "rate_vs_time", comparison, against_time=True)
        plot_distributions(folder / "cdf", comparison)
        trained = [curve.method for curve in comparison.curves if curve.method.kind == "trained"]
        runs = [(m.label, m.run.estimator if isinstance(m.run, Chain) else m.run) for m in trained]
        networks = [(label, x) for label, x in runs if isinstance(x, Unrolled) and x.offsets]
        for number, (label, network) in enumerate(networks, 1):
            stem = "knobs" if number == 1 else f"knobs-{number}"
            corrected = " It corrects some of them as it runs." if network.adaptive else ""
            captions[stem] = f"The learned knobs of {label}.{corrected}"
            plot_knobs(folder / stem, network)
        if self.sweep is not None:
            tables.write_csv(folder / "sweep.csv", self.sweep.rows())
            (folder / "sweep.tex").write_text(as_latex(self.sweep.cells()), encoding="utf-8")
            self.sweep.plot(folder / "sweep")
        self._write_page(folder, title, captions, config)


def write_report(
    folder: Path,
    comparison: Comparison,
    network: Unrolled | None = None,
    sweep: Sweep | None = None,
    *,
    title: str = "unfold",
    config: str = "",
) -> None:
    """Print and save the `Report` of a comparison, which knows its networks without `network`."""
    report = Report(comparison, sweep)
    report.show()
    report.save(folder, title=title, config=config)
