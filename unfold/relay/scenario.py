"""The relay network of Khabbazibasmenj et al., Section VII."""

from dataclasses import dataclass

import numpy as np

from unfold.core import Draw, GeneratedScenario, InputError, complex_normal
from unfold.relay.problem import TwoWayRelay


@dataclass(frozen=True)
class RelayOnLine(GeneratedScenario[TwoWayRelay]):
    """A relay at `d2` from the second terminal, on a line of unit length between the two.

    Fading is Rayleigh with the variance 1/d^ν. `noise` is that of each terminal and antenna.
    """

    antennas: int = 3
    d2: float = 0.2
    path_loss_exponent: float = 3.0
    terminal_power: float = 1.0
    relay_power: float = 1.0
    noise: float = 1.0
    reciprocal: bool = True
    diagonal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.d2 < 1:
            raise InputError(f"scenario.d2 must lie between 0 and 1; got {self.d2}")

    def draw(self, rng: np.random.Generator) -> Draw:
        amplitude = np.array([[1 - self.d2], [self.d2]]) ** (-self.path_loss_exponent / 2)
        forward, backward = amplitude * complex_normal(rng, 2, 2, self.antennas)
        return {"forward": forward, "backward": forward if self.reciprocal else backward}

    def build(self, drawn: Draw) -> TwoWayRelay:
        powers = (self.terminal_power, self.relay_power, self.noise, self.noise)
        return TwoWayRelay(drawn["forward"], drawn["backward"], *powers, self.diagonal)
