"""Random single-user channels."""

from dataclasses import dataclass

import numpy as np

from unfold.capacity.problem import PerAntennaCapacity
from unfold.core import Draw, GeneratedScenario, complex_normal


@dataclass(frozen=True)
class RayleighLink(GeneratedScenario[PerAntennaCapacity]):
    """Independent Rayleigh fading of unit gain, with one `power` limit for every antenna."""

    rx: int = 2
    tx: int = 4
    power: float = 0.25
    noise: float = 1.0

    def draw(self, rng: np.random.Generator) -> Draw:
        return {"channel": complex_normal(rng, self.rx, self.tx)}

    def build(self, drawn: Draw) -> PerAntennaCapacity:
        return PerAntennaCapacity(drawn["channel"], self.power, self.noise)
