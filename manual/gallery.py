"""The gallery's pages. `python -m manual.gallery [NAME ...]` runs examples for their pictures."""

import ast
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from manual.notebooks import notebook

ROOT = Path(__file__).parents[1]
EXAMPLES = {
    "own_file": ("Your own file", None),
    "first_network": ("A first network", None),
    "compare_solvers": ("Seven cells", None),
    "rate_against_snr": ("Rate against SNR", None),
    "benchmark": ("The benchmark", None),
    "black_box": ("A black-box network", None),
    "own_algorithm": ("Your own algorithm", "my_algorithm.py"),
    "own_utility": ("A minimum rate", None),
    "own_objective": ("Your own objective", "smooth_surface.py"),
    "hybrid_radar": ("A hybrid array with a radar", None),
    "own_problem": ("Your own problem and solver", "surface.py"),
    "differentiable_layer": ("A solver as a layer", None),
    "estimated_channels": ("Estimated channels", None),
    "aged_pilots": ("Noisy, aged pilots", None),
    "cell_free": ("Cell-free", None),
    "surface_elements": ("A reconfigurable surface", None),
    "hybrid_chains": ("A hybrid array", None),
    "sensing_tradeoff": ("Sensing and communication", None),
    "unfolded_power_control": ("Chowdhury et al.: power control", None),
    "unfolded_gradient": ("Pellaco et al.: gradient steps", None),
    "unfolded_hybrid": ("Lavi and Shlezinger: hybrid precoding", None),
    "unfolded_ista": ("Gregor and LeCun: sparse channels", None),
    "unfolded_detection": ("He et al.: MIMO detection", None),
    "in_sionna": ("In Sionna", None),
    "native_code": ("C and ONNX", "c/main.c"),
}
"""Each script's title, and another file that it needs."""


def _source(file: str) -> str:
    return (ROOT / "examples" / file).read_text(encoding="utf-8")


def _listing(file: str, text: str) -> str:
    language = "c" if file.endswith(".c") else "python"
    return f'```{language} title="examples/{file}"\n{text.strip()}\n```\n'


def pages() -> dict[str, str]:
    """The overview and a page for each example, by their paths in the manual."""
    found, cards = {}, []
    for name, (title, other) in EXAMPLES.items():
        source = _source(f"{name}.py")
        question, _, answer = str(ast.get_docstring(ast.parse(source))).partition("\n\n")
        card = (f"- [![]({name}.png)]({name}.md)", f"**[{title}]({name}.md)**", f"{question}\n")
        cards.append("\n\n    ".join(card))
        parts = [f"# {title}", f"**{question}** {answer}", f"![{question}]({name}.png)"]
        parts.append(f"[Download as a notebook]({name}.ipynb){{download}}")
        parts.append(_listing(f"{name}.py", source.split('"""', 2)[2]))
        parts += [_listing(other, _source(other))] if other else []
        found[f"gallery/{name}.md"] = "\n\n".join(parts)
    opening = (
        "# Gallery\n\nEach script asks one question and ends in a picture. Run it in a clone: "
        "`python examples/own_file.py`. It writes into the current folder. Its page also offers "
        "it as a notebook, which needs no clone.\n\n"
    )
    grid = '<div class="grid cards" markdown>\n\n' + "\n".join(cards) + "\n</div>\n"
    return {"gallery/index.md": opening + grid, **found}


def notebooks() -> dict[str, str]:
    """Each example as a notebook, by its path in the manual."""
    return {
        f"gallery/{name}.ipynb": notebook(
            title, _source(f"{name}.py"), {other: _source(other)} if other else {}
        )
        for name, (title, other) in EXAMPLES.items()
    }


def main(names: list[str]) -> None:
    """Run the examples at their full size, and keep their pictures in the manual."""
    for name in names or EXAMPLES:
        with tempfile.TemporaryDirectory() as folder:
            begin = time.perf_counter()
            subprocess.run(
                [sys.executable, ROOT / "examples" / f"{name}.py"], cwd=folder, check=True
            )
            shutil.copy(Path(folder, f"{name}.png"), ROOT / "docs" / "gallery")
        print(f"{name} took {time.perf_counter() - begin:.0f} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
