"""A finite set of a scenario's samples, made when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from unfold.core import InputError, Problem, Scenario, Split

_CHUNK_BYTES, _CHUNK_SAMPLES = 40_000_000, 256
_PLAUSIBLE_SNR_DB = (-40.0, 80.0)


@dataclass(frozen=True)
class Samples:
    """The samples 0 to `count` − 1 of one split. None of them is kept in memory."""

    scenario: Scenario
    split: Split
    count: int
    seed: int = 0

    @classmethod
    def of(cls, scenario: Scenario, split: Split, wanted: int | None, seed: int = 0) -> "Samples":
        """As many samples as are wanted and there are. None wants all of a file's."""
        available = scenario.size(split)
        if available == 0:
            raise InputError(
                f"the {split} part has no samples: the file has {scenario.size('all')} in all. "
                "Change scenario.split, or check scenario.axes."
            )
        limits = [limit for limit in (wanted, available) if limit is not None]
        if not limits:
            raise InputError(f"a generated scenario needs a number of samples for its {split} part")
        return cls(scenario, split, min(limits), seed)

    def problem(self, indices: Sequence[int], dtype: torch.dtype = torch.complex128) -> Problem:
        """Some of the samples as a batch."""
        return self.scenario.problem(indices, self.split, self.seed, dtype)

    @cached_property
    def first(self) -> Problem:
        """The first sample, which shows the family and the sizes."""
        return self.problem([0])

    def chunks(self, size: int | None = None) -> list[range]:
        """Consecutive batches, by default of a size that suits the memory of one sample."""
        if size is None:
            nbytes = sum(tensor.nbytes for tensor in self.first.tensors())
            size = max(1, min(_CHUNK_SAMPLES, _CHUNK_BYTES // nbytes))
        return [range(i, min(i + size, self.count)) for i in range(0, self.count, size)]

    def describe_snr(self) -> str | None:
        """The SNR range over a chunk of evenly spread samples, with a warning if it is odd."""
        spread = np.linspace(0, self.count - 1, len(self.chunks()[0])).round().astype(int)
        snr = self.problem(spread.tolist()).snr()
        if snr is None or not (snr > 0).any():
            return None
        decibels = 10 * snr[snr > 0].log10()
        median = float(decibels.median())
        text = (
            f"SNR of a link at full power, in {len(spread)} samples: {decibels.min():.1f} to "
            f"{decibels.max():.1f} dB, median {median:.1f} dB"
        )
        if not _PLAUSIBLE_SNR_DB[0] <= median <= _PLAUSIBLE_SNR_DB[1]:
            text += (
                "\nwarning: this SNR suggests a units mistake. Channels are amplitudes, and power "
                "and noise are linear, in one unit, unless their keys end in _db or _dbm."
            )
        return text
