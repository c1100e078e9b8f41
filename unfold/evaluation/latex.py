"""Tables as LaTeX that pdflatex sets as it is."""

import re
import unicodedata
from collections.abc import Sequence

_GREEK = {
    letter: rf"$\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "<": "$<$", ">": "$>$", "|": "$|$", "×": r"$\times$", "−": "$-$"}
    | {"≤": r"$\leq$", "≥": r"$\geq$"}
    | _GREEK
)
_POWER_OF_TEN = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)e([-+]\d+)(?!\w)")
_MINUS = re.compile(r"(?<![^ (\[=])-(?=\d)")


class WithMath(str):
    """A name that the user chose for a paper. What stands between dollar signs is mathematics."""


def _cell(text: str) -> str:
    if isinstance(text, WithMath):
        parts = text.split("$")
        return "".join(f"${part}$" if k % 2 else _cell(part) for k, part in enumerate(parts))
    text = _MINUS.sub("−", text).translate(_ESCAPES)
    text = _POWER_OF_TEN.sub(lambda m: rf"${m[1]} \times 10^{{{int(m[2])}}}$", text)
    return re.sub(r"(?<!\\)\$\$", "", text)  # neighbouring formulas are one


def as_latex(rows: Sequence[Sequence[str]]) -> str:
    """Rows under a header as a `tabular`, with the rules of the booktabs package."""
    lines = [" & ".join(map(_cell, row)) + r" \\" for row in rows]
    # After a rule or a line break, LaTeX would take a leading [ or * for an option.
    head, *body = [f"{{}}{line}" if line.startswith(("[", "*", "(")) else line for line in lines]
    begin = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join(
        [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
    )
