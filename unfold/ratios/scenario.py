"""Random sums of ratios."""

from dataclasses import dataclass

import numpy as np

from unfold.core import Draw, GeneratedScenario, complex_normal
from unfold.ratios.problem import SumOfRatios


@dataclass(frozen=True)
class RandomRatios(GeneratedScenario[SumOfRatios]):
    """`ratios` terms whose A and B are `rows` × `dimension`, with unit Gaussian entries."""

    ratios: int = 5
    rows: int = 4
    dimension: int = 9
    power: float = 1.0
    noise: float = 1.0

    def draw(self, rng: np.random.Generator) -> Draw:
        n, shape = self.ratios, (self.rows, self.dimension)
        return {"a": complex_normal(rng, n, *shape), "b": complex_normal(rng, n, n, *shape)}

    def build(self, drawn: Draw) -> SumOfRatios:
        return SumOfRatios(drawn["a"], drawn["b"], self.power, self.noise)
