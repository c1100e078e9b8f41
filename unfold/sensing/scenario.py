"""Stations that serve Rayleigh-faded users and sense point targets."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unfold.core import Draw, GeneratedScenario, Scenario, checks, complex_normal
from unfold.core.scenario import SizeMixture
from unfold.sensing.problem import ISAC
from unfold.sensing.targets import point_targets

_FIELD = np.pi / 3  # targets lie within ±60° of the broadside


@dataclass(frozen=True)
class PointTargets(GeneratedScenario[ISAC]):
    """Users of unit gain, and targets with uniform angles and phases. The echo has the same noise.

    With planar arrays, a target's elevation is a parameter too.

    Attributes:
        echo: The antennas that receive the echo.
        targets: Those of each station.
        target_gain: The modulus of an echo's amplitude.
        cross_gain: The mean gain from another cell's station to a user.
        coupling_gain: That from another station to a radar receiver.
    """

    cells: int = 1
    users: int = 4
    rx: int = 1
    tx: int = 16
    streams: int = 1
    power: float = 10.0
    noise: float = 1.0
    tradeoff: float = 10 / math.log(2)
    criterion: str = "crb"
    echo: int = 20
    tx_rows: int = 4
    echo_rows: int = 4
    targets: int = 2
    target_gain: float = 0.1
    snapshots: int = 64
    cross_gain: float = 0.1
    coupling_gain: float = 0.01

    def draw(self, rng: np.random.Generator) -> Draw:
        n = self.cells
        for name in ("target_gain", "cross_gain", "coupling_gain"):
            checks.number(f"scenario.{name}", getattr(self, name), least=0)
        gains = np.where(np.eye(n), 1.0, self.cross_gain)[:, None, :, None, None]
        channel = gains**0.5 * complex_normal(rng, n, self.users, n, self.rx, self.tx)
        azimuth, elevation = rng.uniform(-_FIELD, _FIELD, (2, n, self.targets))
        jacobian = point_targets(
            azimuth,
            self.target_gain * np.exp(2j * np.pi * rng.random((n, self.targets))),
            self.tx,
            self.echo,
            elevation=None if self.tx_rows == self.echo_rows == 1 else elevation,
            tx_rows=self.tx_rows,
            echo_rows=self.echo_rows,
            snapshots=self.snapshots,
            noise=self.noise,
        )
        scale = (self.coupling_gain / self.noise) ** 0.5
        coupling = scale * complex_normal(rng, n, n, self.echo, self.tx)
        return {"channel": channel, "jacobian": jacobian, "coupling": coupling}

    def build(self, drawn: Draw) -> ISAC:
        given = (drawn["channel"], drawn["jacobian"], self.tradeoff, self.power, self.noise)
        return ISAC(*given, 1.0, self.streams, coupling=drawn["coupling"], criterion=self.criterion)


@dataclass(frozen=True)
class RandomTargets(SizeMixture[ISAC]):
    """One cell of a random size for each training step. A sample has its own SNR and tradeoff.

    Attributes:
        lowest_db: The least SNR.
        highest_db: The largest.
    """

    lowest_db: float = -2.0
    highest_db: float = 27.0

    @cached_property
    def shape(self) -> PointTargets:
        """The sizes."""
        pick = self.picker()
        tx, rx, rows = pick(8, 16, 16, 16, 32), pick(1, 1, 1, 1, 2), pick(1, 2, 4, 4)
        streams, rows = pick(1, rx), min(rows, tx // 4)
        users = max(1, min(16, tx * pick(1, 1, 1, 2, 2, 4, 6, 6, 9) // 8) // streams)
        sizes = {"echo": pick(12, 16, 20), "tx_rows": rows, "echo_rows": rows}
        arrays = replace(PointTargets(1, users, rx, tx, streams), **sizes)  # type: ignore[arg-type]
        return replace(arrays, targets=min(pick(1, 2, 2, 3), tx // 8 + (rows > 1)))

    def draw(self, rng: np.random.Generator) -> Draw:
        rng, users = self.own_generator(rng), self.shape.users
        drawn = replace(self.shape, target_gain=10 ** rng.uniform(-1.3, -0.3)).draw(rng)
        spread = rng.uniform(0, 6) * (rng.random() < 0.3)
        return drawn | {
            "tradeoff": np.array(10 ** rng.uniform(0, 2.5)),
            "power": 10 ** (rng.uniform(self.lowest_db, self.highest_db, 1) / 10),
            "noise": 10 ** (spread * rng.normal(size=(1, users)) / 10),
            "weights": rng.uniform(0.1, 1, (1, users)) ** (rng.random() < 0.3),
        }

    def build(self, drawn: Draw) -> ISAC:
        given = {name: x for name, x in drawn.items() if name != "coupling"}
        return ISAC(**given, streams=self.shape.streams)  # type: ignore[arg-type]


SETTINGS: dict[str, Scenario] = {
    **{
        f"{users}_users_{decibels}_db": PointTargets(users=users, power=10 ** (decibels / 10))
        for decibels in (10, 20)
        for users in (2, 4, 8, 12)
    },
    "three_cells": PointTargets(3, 4, 1, 32, tradeoff=0.005, criterion="fisher", echo=32),
}
