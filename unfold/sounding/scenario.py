"""Users who move and send pilots. Each sample is an `Observed` that holds the true channel too."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unfold.beamforming.scenarios.tr38901 import MODELS, sector, seeded_sionna
from unfold.core import Draw, GeneratedScenario, InputError, Observed, checks, complex_normal
from unfold.core.scenario import SizeMixture
from unfold.sounding.problem import Sounding

_LIGHT_SPEED = 299_792_458.0
_CLUSTERS, _RAYS = 16, 8


@dataclass(frozen=True)
class MovingUsers(GeneratedScenario[Observed]):
    """One sector whose users each have surroundings of their own, from a few paths to rich ones.

    A user has 2 to 16 clusters of 8 rays, whose power falls with their delay. Its spreads of delay
    and angle are log-normal. A third of the users have a line of sight too, and for a third each
    cluster is one specular path. The antennas are half a wavelength apart, in Sionna's order.

    Attributes:
        spacing_khz: The distance of the subbands.
        interval_ms: The time between two soundings.
        speed_kmh: The highest speed. Each user's is uniform from `slowest` times that.
        pilot_snr_db: The mean power of an entry of the channel, over the pilots' noise.
        snr_db: The same times the station's power, over the noise. Its groups share that power.
        spread_db: The deviation of a log-normal gain for each user, which both SNRs follow.
    """

    users: int = 8
    rx: int = 1
    streams: int = 1
    columns: int = 8
    rows: int = 2
    polarizations: int = 2
    groups: int = 1
    subbands: int = 12
    spacing_khz: float = 720.0
    soundings: int = 8
    interval_ms: float = 5.0
    ahead: float = 1.0
    carrier_ghz: float = 3.5
    speed_kmh: float = 30.0
    slowest: float = 0.0
    pilot_snr_db: float = 0.0
    snr_db: float = 20.0
    spread_db: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.share("scenario.slowest", self.slowest)
        for name in (
            "spacing_khz",
            "interval_ms",
            "ahead",
            "carrier_ghz",
            "speed_kmh",
            "spread_db",
        ):
            checks.number(f"scenario.{name}", getattr(self, name), least=0)

    @property
    def times(self) -> NDArray[np.float64]:
        """Those of the soundings and of the precoders' use, in intervals."""
        return np.append(np.arange(self.soundings), self.soundings - 1 + self.ahead)

    @property
    def offsets(self) -> NDArray[np.float64]:
        """The subbands' distances from the carrier, in hertz."""
        return 1e3 * self.spacing_khz * (np.arange(self.subbands) - (self.subbands - 1) / 2)

    def tracks(self, rng: np.random.Generator) -> NDArray[np.complex128]:
        """The channel `[time, subband, user, rx, tx]` at `times`, in any unit."""
        return np.stack([self._track(rng) for _ in range(self.users)], 2)

    def _track(self, rng: np.random.Generator) -> NDArray[np.complex128]:
        count, diffuse = int(2 * (_CLUSTERS / 2) ** rng.random() ** 0.5), rng.random() > 1 / 3
        lateness = np.append(0, rng.exponential(2.3, count - 1))  # in delay spreads
        power = np.exp(-0.57 * lateness) * 10 ** rng.normal(0, 0.3, count)
        power = np.repeat(power / power.sum() / _RAYS, _RAYS)
        power[0] += 10 ** rng.normal(0.6, 0.5) * (rng.random() < 1 / 3)

        def angles(centre: float, spread: float, within: float) -> NDArray[np.float64]:
            clusters = rng.normal(centre, spread * 10 ** rng.normal(0, 0.3), (count, 1))
            return np.radians(clusters + diffuse * rng.normal(0, within, (count, _RAYS))).ravel()

        azimuth, elevation = angles(rng.uniform(-60, 60), 15, 3), angles(rng.uniform(-20, 0), 3, 1)
        arrival, slope = angles(rng.uniform(0, 360), 60, 14), angles(0, 12, 6)
        delay = np.repeat(lateness * 10 ** rng.normal(-6.7, 0.45) + rng.uniform(0, 1e-6), _RAYS)
        speed = self.speed_kmh / 3.6 * rng.uniform(self.slowest, 1)
        doppler = 1e9 * self.carrier_ghz * speed / _LIGHT_SPEED * np.cos(arrival) * np.cos(slope)

        def turns(places: Any, cycles: NDArray[np.float64]) -> NDArray[np.complex128]:
            return np.asarray(np.exp(2j * np.pi * np.multiply.outer(places, cycles)))

        time, band = (
            turns(1e-3 * self.interval_ms * self.times, doppler),
            turns(-self.offsets, delay),
        )
        user = turns(np.arange(self.rx) / 2, np.sin(arrival + rng.uniform(0, 2 * np.pi)))
        across = turns(np.arange(self.columns) / 2, np.sin(azimuth) * np.cos(elevation))
        up = turns(np.arange(self.rows) / 2, np.sin(elevation))
        gains = power**0.5 * complex_normal(rng, self.polarizations, len(power))
        panel = (gains[:, None, None] * across[:, None] * up).reshape(-1, len(power))
        return np.asarray((time[:, None, None] * band[:, None] * user) @ panel.T)

    def draw(self, rng: np.random.Generator) -> Draw:
        channel = self.tracks(rng)
        gain = 10 ** rng.normal(0, self.spread_db / 10, (self.users, 1, 1))
        channel = channel * (gain / (abs(channel) ** 2).mean((0, 1, 3, 4), keepdims=True)) ** 0.5
        pilot_noise = 10 ** (-self.pilot_snr_db / 10)
        return {
            "received": channel[:-1] + pilot_noise**0.5 * complex_normal(rng, *channel[1:].shape),
            "pilot_noise": np.full(self.users, pilot_noise),
            "power": np.array(10 ** (self.snr_db / 10) / self.groups),
            "channel": channel[-1],
        }

    def build(self, drawn: Draw) -> Observed:
        sounding = Sounding(
            drawn["received"],
            drawn["pilot_noise"],
            drawn["power"],
            weights=drawn.get("weights", 1.0),
            streams=self.streams,
            array=(self.columns, self.rows),
            polarizations=self.polarizations,
            ahead=self.ahead,
            groups=self.groups,
        )
        return sounding.scored_on(drawn["channel"])


@dataclass(frozen=True)
class TR38901Users(MovingUsers):
    """The same users in Sionna's `umi`, `uma` or `rma` model, which the `sionna` extra installs.

    Two polarizations are slanted by ±45°. Users have vertical, omnidirectional antennas.
    """

    model: str = "uma"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("scenario.model", self.model, MODELS)
        if self.polarizations > 2 or 20 * self.ahead % 1:
            raise InputError(
                "a 3GPP panel has 1 or 2 polarizations, and ahead goes in steps of 0.05"
            )

    def tracks(self, rng: np.random.Generator) -> NDArray[np.complex128]:
        fine = next(
            n for n in (1, 2, 4, 5, 10, 20) if n * self.ahead % 1 == 0
        )  # samples an interval
        speeds = self.speed_kmh / 3.6 * self.slowest, self.speed_kmh / 3.6
        with seeded_sionna(int(rng.integers(2**63))) as phy:
            channel = sector(phy, self, self.polarizations, speeds)
            places = np.round(fine * self.times).astype(int)
            paths, delays = channel(int(places[-1]) + 1, 1e3 * fine / self.interval_ms)
        turns = np.exp(-2j * np.pi * delays[0, :, 0].numpy()[..., None] * self.offsets)
        gains = paths[0, :, :, 0].numpy()[..., places]  # [user, rx, tx, path, time]
        return np.asarray(np.einsum("urapt,upf->tfura", gains, turns, optimize=True))


@dataclass(frozen=True)
class RandomSoundings(SizeMixture[Observed]):
    """`MovingUsers` of a random size for each training step. Speeds and SNRs vary by sample."""

    @cached_property
    def cell(self) -> MovingUsers:
        """The sizes."""
        pick = self.picker()
        polarizations, columns, rows = pick(1, 2, 2), pick(2, 4, 8, 8, 8, 16), pick(1, 1, 2, 2, 4)
        columns, rx = min(max(columns, 4 // rows), 32 // rows), pick(1, 1, 1, 1, 2, 4)
        tx, streams = polarizations * columns * rows, min(rx, pick(1, 2, 2, 4))
        users = max(1, min(pick(2, 4, 6, 8, 8, 8, 12), tx // streams, 16 // rx))
        subbands = min(pick(1, 4, 8, 12, 12, 12, 16, 24), 2048 // (users * columns * rows))
        groups, soundings = pick(1, 1, 1, 1, 2, tx), pick(1, 2, 3, 4, 4, 6, 8, 8, 8, 12, 16)
        sizes = users, rx, streams, columns, rows, polarizations, groups, subbands
        return MovingUsers(
            *sizes, soundings=soundings, ahead=pick(0, 1, 2, 2, 2, 2, 2, 3, 4, 6) / 2
        )

    def draw(self, rng: np.random.Generator) -> Draw:
        rng = self.own_generator(rng)
        cell = replace(
            self.cell,
            spacing_khz=720 * 2 ** rng.uniform(-3, 1.5),
            speed_kmh=float(rng.choice([0, 3, 8, 15, 30, 30, 30, 30, 60, 100, 200])),
            pilot_snr_db=rng.uniform(-15, 25) if rng.random() < 0.93 else rng.uniform(25, 50),
            snr_db=rng.triangular(-5, 20, 35) if rng.random() < 0.85 else rng.uniform(35, 90),
            spread_db=rng.triangular(0, 0, 20) * (rng.random() < 0.5),
        )
        drawn = cell.draw(rng)
        drawn["pilot_noise"] *= 10 ** (rng.normal(0, 0.15) * (rng.random() < 0.25))  # misjudged
        return drawn | {"weights": rng.uniform(0.05, 1, cell.users) ** (rng.random() < 0.2)}

    def build(self, drawn: Draw) -> Observed:
        return self.cell.build(drawn)


_CELLS = {
    "moving": MovingUsers(),
    "four_soundings": MovingUsers(soundings=4),
    "walking": MovingUsers(speed_kmh=6.0),
    "line": MovingUsers(users=4, columns=16, rows=1, polarizations=1, spread_db=6.0),
    "two_streams": MovingUsers(users=4, rx=2, streams=2, groups=32, ahead=0.5),
}
SETTINGS = {
    f"{name}_{word}": replace(cell, pilot_snr_db=decibels)
    for name, cell in _CELLS.items()
    for word, decibels in (("noisy", -5.0), ("clear", 10.0))
}
"""The settings of the sounding benchmark."""
