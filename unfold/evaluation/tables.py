"""A comparison as text: for the terminal, the report page and CSV files."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from unfold.evaluation.measure import Comparison
from unfold.evaluation.statistics import Row, Summary, half_width


def milliseconds(seconds: float | None) -> str:
    """A time in ms, to three digits."""
    return "" if seconds is None else f"{1e3 * seconds:.3g}"


def cells(summary: Summary) -> list[list[str]]:
    """The header and a row a method."""
    header = ["method", "iterations", "mean", "% of reference", "gap", "5th pct.", "worst", "ms"]
    return [header, *map(_cells, summary.methods)]


def _cells(row: Row) -> list[str]:
    return [
        row.method,
        str(row.iterations or ""),
        row.objective.text(),
        row.share.text(".2f", 100) if row.share else "",
        row.gap.text(".2g" if abs(row.gap.mean) < 1 else ".2f"),
        f"{row.percentile_5:.3f}",
        f"{row.worst:.3f}",
        milliseconds(row.seconds),
    ]


def findings(summary: Summary) -> Iterator[str]:
    """What the table says, in sentences."""
    unit = f" {summary.unit}".rstrip()
    yield (
        f"{summary.quantity.capitalize()}{unit and ' in' + unit} on {summary.samples} test "
        f"samples, with 95% intervals. The reference is {summary.reference}: "
        f"{summary.reference_objective.text()}{unit}."
    )
    if gain := summary.gain_over_untrained:
        yield (
            f"Trained minus untrained, paired: {gain.mean:+.4g}{unit} "
            f"(95% interval {gain.low:+.4g} to {gain.high:+.4g})."
        )
        network = summary.methods[0]
        if network.share_percentile_5 is not None and network.share_worst is not None:
            yield (
                f"Sample by sample, the network has {network.share_percentile_5:.2%} of the "
                f"reference at the 5th percentile and {network.share_worst:.2%} at worst."
            )
        rivals = [row for row in summary.methods if row.iterations_to_network is not None]
        if not rivals:
            yield "No classic solver reaches the network's mean within its iterations."
        elif network.seconds is not None:
            best = min(rivals, key=lambda row: row.seconds_to_network or 0)
            yield (
                f"The first classic solver to reach the network's mean is {best.method}, at "
                f"iteration {best.iterations_to_network} and "
                f"{milliseconds(best.seconds_to_network)} ms a sample. The network takes "
                f"{milliseconds(network.seconds)} ms."
            )
    for row in summary.methods:
        if row.failures:
            yield f"Warning: {row.method} failed on {row.failures} samples."
    yield (
        f"All methods ran in {summary.precision} from one start. Times are a sample's part of a "
        f"batch of {summary.batch_size} ({summary.machine})."
    )


def print_table(rows: Sequence[Sequence[str]], notes: Iterable[str] = ()) -> None:
    """Show rows under a header, and sentences after them. Nothing is read as markup or cut off."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(rows[0]):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
    for note in notes:
        console.print(Text(note), soft_wrap=True)


def curve_rows(comparison: Comparison) -> Iterator[Sequence[object]]:
    """The header and rows of curves.csv."""
    yield "method", "kind", "iteration", "seconds", "mean", "low", "high"
    for curve in comparison.curves:
        means, halves = curve.values.mean(0), half_width(curve.values)
        for k, (mean, half) in enumerate(zip(means, halves, strict=True)):
            seconds = None if curve.seconds is None else curve.seconds[k]
            yield curve.method.label, curve.method.kind, k, seconds, mean, mean - half, mean + half


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """A CSV file in which no name can become a spreadsheet formula."""

    def inert(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(inert, row) for row in rows)
