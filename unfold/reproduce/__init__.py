"""The numerical sections of the five papers, drawn again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from unfold.core import checks
from unfold.evaluation.report import write_page
from unfold.evaluation.statistics import machine
from unfold.reproduce import chen, hunger, khabbazibasmenj, pham, shen
from unfold.reproduce.study import Study

_PAPERS = {
    "shen": (shen.run, "Shen et al.: accelerating the quadratic transform"),
    "chen": (chen.run, "Chen and You: the iterative minimax algorithm"),
    "pham": (pham.run, "Pham et al.: capacity under per-antenna limits"),
    "khabbazibasmenj": (khabbazibasmenj.run, "Khabbazibasmenj et al.: two-way relaying"),
    "hunger": (hunger.run, "Hunger et al.: a quotient of determinants"),
}


def reproduce(preset: Mapping[str, Any], folder: Path, cache: Path, seed: int = 0) -> None:
    """Write a paper's figures, results.json and report.html, for a preset of `conf/paper`."""
    run, title = _PAPERS[checks.one_of("paper.name", preset["name"], _PAPERS)]
    samples = checks.count("paper.samples", preset["samples"], least=2)
    iterations = checks.count("paper.iterations", preset["iterations"], least=10)
    study = Study(folder, cache, seed, samples, iterations)
    folder.mkdir(parents=True)
    with torch.no_grad():
        run(study)
    notes = [*study.findings, f"{samples} samples, seed {seed} ({machine()})."]
    print("\n".join(notes))
    (folder / "results.json").write_text(json.dumps({**preset, "findings": notes}, indent=2) + "\n")
    write_page(folder, title, notes, [], study.captions, config="")
