"""The files of an evaluation, with one self-contained page that shows them."""

import base64
import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from jinja2 import Environment

from unfold.core import Unrolled
from unfold.evaluation import tables
from unfold.evaluation.measure import Comparison
from unfold.evaluation.plots import plot_curves, plot_knobs
from unfold.evaluation.statistics import summarize
from unfold.evaluation.sweep import Sweep

_CAPTIONS = {
    "rate_vs_iterations": "Against iterations. One-shot methods are level lines. The right panel "
    "is paired with the reference, and any shading is the 95% interval.",
    "rate_vs_time": "Against wall time, the median of interleaved passes. It includes the start "
    "and leaves out scoring.",
    "knobs": "The learned knobs. An adaptive network corrects some of them for each user.",
    "sweep": "The sweep, with 95% intervals.",
}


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


def write_report(
    folder: Path,
    comparison: Comparison,
    network: Unrolled | None = None,
    sweep: Sweep | None = None,
    *,
    title: str = "unfold",
    config: str = "",
) -> None:
    """Print the tables, and write results.json, curves.csv, the figures and report.html."""
    summary = summarize(comparison)
    grids, notes = [tables.cells(summary)], list(tables.findings(summary))
    tables.print_table(grids[0], notes)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.json").write_text(json.dumps(dataclasses.asdict(summary), indent=2) + "\n")
    tables.write_csv(folder / "curves.csv", tables.curve_rows(comparison))
    plot_curves(folder / "rate_vs_iterations", comparison, against_time=False)
    if comparison.curves[0].seconds is not None:
        plot_curves(folder / "rate_vs_time", comparison, against_time=True)
    if network is not None:
        plot_knobs(folder / "knobs", network)
    if sweep is not None:
        grids.append(sweep.cells())
        tables.print_table(grids[-1])
        tables.write_csv(folder / "sweep.csv", sweep.rows())
        sweep.plot(folder / "sweep")
    write_page(folder, title, notes, grids, _CAPTIONS, config)
