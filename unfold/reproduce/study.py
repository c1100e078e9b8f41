"""What the reproduction of each paper takes and gives."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from unfold.core import GeneratedScenario, Problem, Scenario
from unfold.data import Samples

P = TypeVar("P", bound=Problem)


@dataclass
class Study:
    """The settings of one paper's experiments, and the findings and figures that they add to it."""

    folder: Path
    cache: Path
    seed: int
    samples: int
    iterations: int
    findings: list[str] = field(default_factory=list)
    captions: dict[str, str] = field(default_factory=dict)

    def draws(self, scenario: Scenario) -> Samples:
        """A scenario's test samples."""
        return Samples(scenario, "test", self.samples, self.seed)

    def problem(self, scenario: GeneratedScenario[P]) -> P:
        """All of them as one batch."""
        return scenario.problem(range(self.samples), "test", self.seed)

    def figure(self, name: str, caption: str) -> Path:
        """Where to save a figure, which the report then shows."""
        self.captions[name] = caption
        return self.folder / name
