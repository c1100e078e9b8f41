"""Surfaces and hybrid arrays of every size: what the networks `ris` and `hybrid` train on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unfold.beamforming.antennas import places, steering
from unfold.core import Draw, complex_normal
from unfold.core.scenario import SizeMixture
from unfold.phases.hybrid import Hybrid
from unfold.phases.physical import Clustered, rician
from unfold.phases.ris import RIS
from unfold.phases.scenario import FewPaths


def _users(rng: np.random.Generator, users: int, lowest_db: float, highest_db: float) -> Draw:
    """One sample's SNR, which may differ from user to user, and weights that may be unequal."""
    spread = rng.uniform(0, 8) * (rng.random() < 0.3)
    decibels = rng.uniform(lowest_db, highest_db) + spread * rng.normal(size=users)
    weights = rng.uniform(0.1, 1, users) ** (rng.random() < 0.3)
    return {"noise": 10 ** (-decibels / 10), "weights": weights}


@dataclass(frozen=True)
class RandomSurfaces(SizeMixture[RIS]):
    """A random size for each training step. A sample has its own SNR, direct gain and fading.

    Attributes:
        lowest_db: The least SNR of the reflected path, at random phases.
        highest_db: The largest.
    """

    lowest_db: float = -25.0
    highest_db: float = 25.0

    @cached_property
    def shape(self) -> tuple[int, int, int, int, int]:
        """The users, the receive and transmit antennas, the streams and the elements."""
        pick = self.picker()
        rx, tx = pick(1, 1, 1, 1, 2, 2, 4), pick(2, 4, 4, 8, 8, 16, 16)
        streams = min(rx, tx, pick(1, 2, 2, 4))
        users = min(
            pick(1, 2, 3, 4, 4, 6, 8, 8, 12), max(2, min(tx, 8) // streams) if rx > 1 else tx + 2
        )
        return users, rx, tx, streams, pick(16, 32, 64, 100, 128, 256, 256)

    def draw(self, rng: np.random.Generator) -> Draw:
        rng = self.own_generator(rng)
        users, rx, tx, _, elements = self.shape

        def sight(rows: int, columns: int, *lead: int) -> NDArray[np.complex128]:
            left, right = (
                steering(places("", n), rng.uniform(-1.5, 1.5, lead)) for n in (rows, columns)
            )
            return left[..., :, None] * right[..., None, :]

        factor = 10 ** rng.uniform(-0.5, 1.3) * (rng.random() < 0.4)
        direct = 10 ** (rng.uniform(-20, 15) / 20) * (rng.random() < 0.75)
        return {
            "direct": direct * complex_normal(rng, users, rx, tx),
            "incident": rician(rng, sight(elements, tx), factor),
            "reflected": rician(rng, sight(rx, elements, users), factor) / elements**0.5,
            **_users(rng, users, self.lowest_db, self.highest_db),
        }

    def build(self, drawn: Draw) -> RIS:
        channels = drawn["direct"], drawn["incident"], drawn["reflected"]
        return RIS(*channels, 1.0, drawn["noise"], drawn["weights"], self.shape[3])


@dataclass(frozen=True)
class RandomArrays(SizeMixture[Hybrid]):
    """A random size for each training step. A sample has its own SNR, and few or many paths.

    Attributes:
        lowest_db: The least SNR.
        highest_db: The largest.
    """

    lowest_db: float = -22.0
    highest_db: float = 27.0

    @cached_property
    def shape(self) -> FewPaths:
        """The sizes."""
        pick = self.picker()
        rx, tx, chains = pick(1, 1, 1, 1, 2, 4, 8), pick(16, 32, 32, 64), pick(2, 4, 4, 4, 8)
        streams = min(rx, chains, pick(1, 2, 2, 4))
        users = max(1, min(12, chains * pick(2, 3, 4, 4, 4, 4, 6, 8) // 4) // streams)
        subcarriers = min(pick(1, 1, 1, 2, 4, 8), max(1, 32 // (users * rx)))
        return FewPaths(users, rx, tx, streams, chains, subcarriers, subarrays=pick(0, 0, 0, 1) > 0)

    def draw(self, rng: np.random.Generator) -> Draw:
        rng, n = self.own_generator(rng), self.shape
        sizes = (n.users, n.rx, n.tx, n.streams, n.chains, n.subcarriers)
        few = FewPaths(*sizes, paths=self.picker(rng)(2, 4, 8, 8, 16, 64))
        kind = Clustered(*sizes, tx_rows=self.picker(rng)(1, 4)) if rng.random() < 0.25 else few
        return kind.draw(rng) | _users(rng, n.users, self.lowest_db, self.highest_db)

    def build(self, drawn: Draw) -> Hybrid:
        n, amounts = self.shape, (1.0, drawn["noise"], drawn["weights"])
        return Hybrid(drawn["channel"], n.chains, *amounts, n.streams, subarrays=n.subarrays)
