"""A file's time series of channels, cut into windows of soundings."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch

from unfold.core import InputError, Observed, checks, complex_normal
from unfold.core.decibels import linear, quantity
from unfold.data.progress import notice
from unfold.linalg import abs2
from unfold.sounding import Sounding


@dataclass(frozen=True)
class Windows:
    """The keys of `FileScenario` that cut each sample of the family `sounding` along its time.

    Attributes:
        soundings: How many a window has. The entry `ahead` after its last one is its truth.
        interval: The file's time steps between two soundings.
        stride: Those between the starts of two windows. By default windows do not overlap.
        pilot_snr: Add noise at this ratio below each user's mean power in the window.
        added_noise: Or add noise of this variance.
    """

    soundings: int
    interval: int = 1
    stride: int | None = None
    pilot_snr: float | None = None
    added_noise: float | None = None

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> "Windows | None":
        """Take its keys out of a scenario's, and supply the noise that a clean channel lacks."""
        keys = [key for key in arguments if quantity(key) in {x.name for x in fields(cls)}]
        given = {key: x for key in keys if (x := arguments.pop(key)) is not None}
        if not given:
            return None
        options = {quantity(key): linear(key, value) for key, value in given.items()}
        for name, value in options.items():
            check = checks.number if name in ("pilot_snr", "added_noise") else checks.count
            options[name] = check(
                f"scenario.{name}", np.asarray(value).tolist(), least=check is checks.count
            )
        has_noise = any(
            quantity(k) == "pilot_noise" and x is not None for k, x in arguments.items()
        )
        sources = has_noise + sum(quantity(key) in ("pilot_snr", "added_noise") for key in given)
        if "soundings" not in options or sources != 1 or options.get("pilot_snr") == 0:
            raise InputError(
                "a time series needs scenario.soundings, the length of a window, and exactly one "
                "source of noise: pilot_snr_db or added_noise to add it, or pilot_noise if the "
                "file has it"
            )
        if has_noise:
            notice(
                "note: no noise is added, and a later sounding stands for the truth. Unless "
                "pilot_noise is 0, rates are then too low, and only an estimator can learn."
            )
        else:
            arguments["pilot_noise"] = 0.0
        return cls(**options)

    def starts(self, track: Sounding) -> range:
        """Where the windows of a track begin."""
        steps, length = track.received.shape[1], self._length(track)
        if steps < length:
            raise InputError(
                f"a window of {self.soundings} soundings and its truth take {length} time steps, "
                f"and the file's axis time has {steps}"
            )
        return range(0, steps - length + 1, self.stride or length)

    def _length(self, track: Sounding) -> int:
        ahead = track.ahead * self.interval
        if abs(ahead - round(ahead)) > 1e-9:
            raise InputError(f"scenario.ahead times scenario.interval must be whole; got {ahead:g}")
        return (self.soundings - 1) * self.interval + round(ahead) + 1

    def cut(self, tracks: Sounding, windows: Sequence[int], seeds: Sequence[Any]) -> Observed:
        """One window of each track, by its number there, with the noise of its seed."""
        length, starts = self._length(tracks), self.starts(tracks)
        pairs = zip(tracks.received, windows, strict=True)
        whole = torch.stack([track[starts[k] : starts[k] + length] for track, k in pairs])
        received = whole[:, :: self.interval][:, : self.soundings]
        added = torch.full_like(tracks.noise, self.added_noise or 0)
        if self.pilot_snr is not None:
            added = abs2(received).mean((1, 2, 4, 5)) / self.pilot_snr
        draws = [complex_normal(np.random.default_rng(x), *received.shape[1:]) for x in seeds]
        noise = added.sqrt()[:, None, None, :, None, None] * torch.from_numpy(np.stack(draws))
        seen = [received + noise, tracks.pilot_noise + added, *tracks.tensors()[2:]]
        return tracks.with_tensors(seen).scored_on(whole[:, -1], tracks.pilot_noise)
