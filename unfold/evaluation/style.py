"""The look of every figure: two columns wide, and readable in greyscale."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from unfold.data.progress import notice
from unfold.evaluation.latex import WithMath

_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#AA4499", "#B8860B", "#3A8FB7", "#882255")
_MARKERS = "s^vDP<>Xph"
_OWN = ("black", "#C1121F", "#5E35B1", "#E69F00", "#00695C", "#6D4C41")
_OWN_MARKERS = "o*dH8"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)))
_SYNONYMS = {"le": "leq", "ge": "geq", "bm": "boldsymbol", "textbf": "mathbf", "tfrac": "frac"}
_UNITS = {"_dbm": "dBm", "_db": "dB", "_km": "km", "_khz": "kHz", "_ghz": "GHz", "_ns": "ns"}
_UNITS |= {"_kmh": "km/h", "_ms": "ms"}
_WORDS = {
    "tx": "transmit antennas",
    "rx": "receive antennas",
    "depth": "iterations or layers",
    "max_steps": "steps",
    "adaptive_learning_rate": "correctors' learning rate",
    "imitate_first": "share of imitation",
    "pilot_snr": "pilot SNR",
    "run": "starting network",
}


def line(index: int, kind: str = "classic") -> dict[str, Any]:
    """The style of a curve. Marker and dashes tell it apart without its colour."""
    if kind == "trained":
        return {"color": "black", "marker": "o", "linewidth": 2, "markersize": 5, "zorder": 5}
    if kind == "untrained":
        return {"color": "black", "marker": "o", "linestyle": ":", "mfc": "white", "zorder": 4}
    if kind == "original":
        return {"color": "black", "marker": "o", "linestyle": "--", "mfc": "0.7", "zorder": 4}
    colour = _COLOURS[index % len(_COLOURS)] if kind == "classic" else "0.4"
    marker, dashes = _MARKERS[index % len(_MARKERS)], _DASHES[index % len(_DASHES)]
    return {"color": colour, "marker": marker, "linestyle": dashes, "mfc": "none"}


def lines(kinds: Iterable[str]) -> list[dict[str, Any]]:
    """The style of each method of a comparison. A twin has the colour and marker of its network."""
    found, own, others = [], -1, 0
    for kind in kinds:
        if kind in ("trained", "untrained", "original", "given"):
            own += kind in ("trained", "given")
            number = max(own, 0)  # a selection may put a twin before its network
            marker = _OWN_MARKERS[number % len(_OWN_MARKERS)]
            look = {"color": _OWN[number % len(_OWN)], "marker": marker}
            found.append(line(0, "trained" if kind == "given" else kind) | look)
        else:
            found.append(line(others, kind))
            others += 1
    return found


def literal(text: object) -> str:
    """A name that matplotlib will not read as mathematics, unless it is meant to."""
    shown = _drawable(text) if isinstance(text, WithMath) else str(text).replace("$", r"\$")
    return re.sub("^_", " _", shown)  # a legend hides a leading _


def _drawable(text: str) -> str:
    """A text in the part of LaTeX that matplotlib knows, or else as it was typed."""
    if "$" not in text:
        return text
    known = re.sub(r"(?<=\\)[a-zA-Z]+", lambda name: _SYNONYMS.get(name[0], name[0]), text)
    try:
        Figure().text(0, 0, known).get_window_extent()
    except ValueError:
        notice(f"warning: matplotlib cannot typeset {text}, so the figure shows it as typed")
        return re.sub(r"\\?\$", r"\\$", text)
    return known


def in_words(key: str) -> str:
    """A config key as a paper would name it: `scenario.power_dbm` is "power (dBm)"."""
    group, _, name = key.rpartition(".")
    if name == "name":
        return in_words(group)
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            return with_unit(in_words(name.removesuffix(suffix)), unit)
    return _WORDS.get(name, name.replace("_", " "))


def with_unit(quantity: str, unit: str) -> str:
    """An axis label."""
    return f"{quantity} ({unit})" if unit else quantity


@contextmanager
def figure(
    stem: Path, columns: int = 1, rows: int = 1, height: float = 3.3, legend: bool = True
) -> Iterator[list[Any]]:
    """Axes to draw on. They are saved as PNG and PDF, above one legend for all of them."""
    with mpl.rc_context(_SETTINGS):
        canvas = Figure(figsize=(7.2 if columns > 1 else 4.8, height), layout="constrained")
        axes = list(canvas.subplots(rows, columns, squeeze=False).flat)
        yield axes
        entries: dict[str, Any] = {}
        for each in axes:
            each.set(xlabel=_drawable(each.get_xlabel()), ylabel=_drawable(each.get_ylabel()))
            handles, labels = each.get_legend_handles_labels()
            entries = dict(zip(labels, handles, strict=True)) | entries
        if entries and legend:
            across = 3 if columns > 1 and max(map(len, entries)) < 34 else 2
            canvas.set_figheight(height + 0.16 * max(len(entries) / across - 4, 0))
            canvas.legend(entries.values(), entries, loc="outside lower center", ncols=across)
        canvas.savefig(f"{stem}.png", metadata={"Software": None})
        canvas.set_layout_engine("none")  # it is laid out already
        canvas.savefig(f"{stem}.pdf")
