"""Downlinks of every size: what the `universal` network trains on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unfold.beamforming.problem import Beamforming
from unfold.beamforming.scenario import StationScenario
from unfold.core import Draw, complex_normal
from unfold.core.scenario import SizeMixture


@dataclass(frozen=True)
class RandomSizes(SizeMixture[Beamforming], StationScenario[Beamforming]):
    """A random size for each training step, and a random kind of channel for each sample.

    A sample has its own SNR, and may have a log-normal spread of gains, weaker links across cells,
    correlated users and unequal weights.

    Attributes:
        lowest_db: The least SNR.
        highest_db: The largest.
    """

    lowest_db: float = -15.0
    highest_db: float = 35.0

    @cached_property
    def shape(self) -> tuple[int, int, int, int, int]:
        """The cells, the users of a cell, the receive and transmit antennas, and the streams."""
        rng = np.random.default_rng(self.size_number)
        pick = self.picker(rng)
        kind = rng.random()
        if kind < 0.25:  # power control
            return pick(*range(2, 33)), 1, 1, 1, 1
        if kind < 0.52:  # one cell
            return (
                1,
                pick(2, 3, 4, 4, 5, 6, 8, 8, 12, 16, 24, 32),
                1,
                pick(2, 3, 4, 4, 6, 8, 8, 16, 48),
                1,
            )
        if kind < 0.66:  # several cells
            return pick(2, 3, 3, 4, 5, 7), pick(1, 2, 2, 3, 4), 1, pick(1, 2, 3, 4, 4, 8, 16), 1
        if kind < 0.7:  # large arrays
            return pick(2, 3, 5), pick(2, 3, 4), pick(2, 4), pick(24, 40), 1
        cells, rx, tx = pick(1, 1, 2, 3, 3, 4), pick(2, 2, 2, 3, 4), pick(2, 4, 6, 8, 8, 12, 12, 16)
        streams = min(rx, tx) if rng.random() < 0.6 else pick(*range(1, min(rx, tx) + 1))
        return cells, pick(*range(1, min(6, max(2, 24 // (cells * streams))) + 1)), rx, tx, streams

    def draw(self, rng: np.random.Generator) -> Draw:
        rng = self.own_generator(rng)
        cells, users, rx, tx, _ = self.shape
        fading = complex_normal(rng, cells, users, cells, rx, tx)
        if tx > 1 and rng.random() < 0.2:
            own = 10 ** (-5 * rng.random() ** 2)
            fading = own**0.5 * fading + (1 - own) ** 0.5 * complex_normal(rng, cells, rx, tx)
        spread = rng.uniform(0, 14) * (rng.random() < 0.4)
        across = rng.uniform(0, 25) * (rng.random() < 0.3) * (1 - np.eye(cells))[:, None]
        margin = 0.25 * (rng.random() < 0.5)  # half lie in the middle, where choices are hardest
        snr = self.lowest_db + (self.highest_db - self.lowest_db) * rng.uniform(margin, 1 - margin)
        decibels = snr + spread * rng.normal(size=(cells, users, cells)) - across
        weights = rng.uniform(0.05, 1, (cells, users)) ** (rng.random() < 0.25)
        return {"channel": fading * 10 ** (decibels[..., None, None] / 20), "weights": weights}

    def build(self, drawn: Draw) -> Beamforming:
        return Beamforming(drawn["channel"], weights=drawn["weights"], streams=self.shape[-1])
