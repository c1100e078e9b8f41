"""Random quotients."""

from dataclasses import dataclass

import numpy as np

from unfold.core import Draw, GeneratedScenario, complex_normal
from unfold.quotient.problem import DeterminantQuotient


@dataclass(frozen=True)
class RandomQuotient(GeneratedScenario[DeterminantQuotient]):
    """A and B are G G^H for square Gaussian G. The paper fixes the size, 5, and nothing else."""

    dimension: int = 5
    columns: int = 1
    alpha: float = 4.0

    def draw(self, rng: np.random.Generator) -> Draw:
        a, b = complex_normal(rng, 2, self.dimension, self.dimension)
        return {"a": a @ a.conj().T, "b": b @ b.conj().T}

    def build(self, drawn: Draw) -> DeterminantQuotient:
        return DeterminantQuotient(drawn["a"], drawn["b"], self.alpha, self.columns)
