"""The random networks of Chen and You, Section V."""

from dataclasses import dataclass

import numpy as np

from unfold.core import Draw, GeneratedScenario, checks, complex_normal
from unfold.interference.problem import InterferenceNetwork

_LEVELS = {"low": 0.1, "moderate": 1.0, "high": 5.0}


def _amplitude(key: str, level: str | float) -> float:
    if isinstance(level, str):
        return _LEVELS[checks.one_of(f"scenario.{key}", level, _LEVELS)]
    return checks.number(f"scenario.{key}", level, least=0)


@dataclass(frozen=True)
class RandomNetwork(GeneratedScenario[InterferenceNetwork]):
    """Rayleigh links with weights uniform in [0.5, 1].

    `interference` scales the cross channels' amplitude: low (0.1), moderate (1), high (5) or a
    number. The `budget` is a `total` of `power`, or `per_link`, drawn from 1 to 10 tenths of it.
    """

    links: int = 10
    rx: int = 4
    tx: int = 3
    interference: str | float = "moderate"
    budget: str = "total"
    power: float = 10.0
    noise: float = 1.0

    def draw(self, rng: np.random.Generator) -> Draw:
        amplitude = np.where(np.eye(self.links), 1.0, _amplitude("interference", self.interference))
        fading = complex_normal(rng, self.links, self.links, self.rx, self.tx)
        return {
            "channel": amplitude[..., None, None] * fading,
            "weights": rng.uniform(0.5, 1, self.links),
            "tenths": rng.integers(1, 11, self.links),
        }

    def build(self, drawn: Draw) -> InterferenceNetwork:
        channel, weights = drawn["channel"], drawn["weights"]
        if checks.one_of("scenario.budget", self.budget, ("total", "per_link")) == "total":
            return InterferenceNetwork.total_power(channel, self.power, weights, self.noise)
        power = self.power / 10 * drawn["tenths"]
        return InterferenceNetwork.per_link_power(channel, power, weights, self.noise)


_CELL_SIZES = (1, 1, 5, 13, 10)


@dataclass(frozen=True)
class ThirtyLinks(GeneratedScenario[InterferenceNetwork]):
    """30 links in cells of 1, 1, 5, 13 and 10, each with a budget of 1, 2, …, or 10 times its size.

    `intracell` and `intercell` are levels of interference, as in `RandomNetwork`.
    """

    rx: int = 4
    tx: int = 3
    intracell: str | float = "moderate"
    intercell: str | float = "low"
    noise: float = 1.0

    def draw(self, rng: np.random.Generator) -> Draw:
        cell = np.repeat(np.arange(5), _CELL_SIZES)
        levels = _amplitude("intracell", self.intracell), _amplitude("intercell", self.intercell)
        amplitude = np.where(np.eye(30), 1.0, np.where(cell[:, None] == cell, *levels))
        return {
            "channel": amplitude[..., None, None] * complex_normal(rng, 30, 30, self.rx, self.tx),
            "weights": rng.uniform(0.5, 1, 30),
            "power": rng.integers(1, 11, 5) * np.array(_CELL_SIZES),
        }

    def build(self, drawn: Draw) -> InterferenceNetwork:
        groups = [part.tolist() for part in np.split(np.arange(30), np.cumsum(_CELL_SIZES)[:-1])]
        return InterferenceNetwork.per_group_power(
            drawn["channel"], groups, drawn["power"], drawn["weights"], self.noise
        )
