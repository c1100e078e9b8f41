"""Precoding in one cell from noisy uplink soundings, for a time after the last of them."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from unfold.core import InputError, Observed, Problem, checks, derived
from unfold.core.checks import Array
from unfold.downlink.problem import Downlink
from unfold.linalg import abs2, exporting, safe_divide

_BLOCK_TAPS = 4096


class Estimate(NamedTuple):
    """A channel's mean `[B, subband, user, rx, tx]`, and its error's variance for each entry."""

    mean: Tensor
    variance: Tensor  # [B, subband, user]


class Sounding(Problem):
    """One cell in time-division duplex, whose users have sent pilots at equal intervals.

    The solution is the precoders `[B, subband, user, tx, stream]`. Its own objective is the mean
    over the subbands of the sum rate on the last sounding, with the pilots' noise as the error.
    That serves checks alone: train and compare on `scored_on(channel)`.

    Args:
        received: The downlink's channel plus white noise, oldest first and on equally spaced
            subbands, `[B, time, subband, user, rx, tx]`.
        pilot_noise: That noise's variance for each entry, `[B, user]`.
        power: The budget of each group on each subband, `[B]`.
        noise: The noise power at each of a user's antennas, `[B, user]`.
        weights: `[B, user]`.
        streams: Streams a user, at most min(rx, tx).
        array: The sizes of the station's panel: `tx` unflattens to `[polarization, *array]`. By
            default it is one line. A Sionna panel is `(columns, rows)`.
        polarizations: How many the panel has.
        ahead: When the precoders are used, in intervals after the last sounding.
        groups: How many equal runs of consecutive antennas there are. `tx` limits each antenna.

    Examples:
        >>> received = torch.randn(10, 8, 12, 4, 1, 32, dtype=torch.complex64)  # 8 soundings
        >>> unfold.Sounding(received, 0.1, array=(8, 2), polarizations=2).solution_shape
        (12, 4, 32, 1)
    """

    arguments = ("received", "pilot_noise", "power", "noise", "weights")
    settings = ("streams", "array", "polarizations", "ahead", "groups")
    needs_truth = "Pair it with the channel at the time of use, as in sounding.scored_on(channel)."
    working_set = 10
    received: Tensor
    pilot_noise: Tensor
    power: Tensor
    noise: Tensor
    weights: Tensor
    streams: int
    array: tuple[int, ...]
    polarizations: int
    ahead: float
    groups: int

    def __init__(
        self,
        received: Array,
        pilot_noise: Array,
        power: Array = 1.0,
        noise: Array = 1.0,
        weights: Array = 1.0,
        streams: int = 1,
        *,
        array: int | Sequence[int] | None = None,
        polarizations: int = 1,
        ahead: float = 1,
        groups: int = 1,
    ) -> None:
        received = checks.data("received", received, "B time subband user rx tx")
        users, rx, tx = received.shape[3:]
        Downlink.checked_streams(streams, rx, tx)
        if tx % checks.count("groups", groups):
            raise InputError(f"groups={groups} must divide the tx={tx} antennas")
        self.store_arguments(
            received,
            checks.amounts("pilot_noise", pilot_noise, received, users),
            checks.amounts("power", power, received),
            checks.amounts("noise", noise, received, users, zero=False),
            checks.amounts("weights", weights, received, users),
            int(streams),
            _panel(array, checks.count("polarizations", polarizations), tx),
            int(polarizations),
            checks.number("ahead", ahead, least=0),
            int(groups),
        )
        if not exporting() and ((self.gain > 0) & (self.pilot_noise > 10 * self.gain)).any():
            warnings.warn(
                "pilot_noise is far above the power of received, which includes that noise. It is "
                "a variance in the same unit, and not in dB.",
                stacklevel=2,
            )

    def scored_on(self, channel: Array, pilot_noise: Array = 0.0) -> Observed:
        """Data for `train` and `evaluate`. Their truth is one sounding, at the time of use.

        Args:
            channel: The channel at that time, `[B, subband, user, rx, tx]`.
            pilot_noise: The variance of its noise `[B, user]`, if it is itself a sounding.
        """
        names = "B", "subband", "user", "rx", "tx"
        sizes = dict(zip(names, self.received[:, -1].shape, strict=True))
        channel = checks.data("channel", channel, " ".join(names), self.received, **sizes)
        noise = checks.amounts("pilot_noise", pilot_noise, channel, sizes["user"])
        truth = self.with_tensors([channel[:, None], noise, *self.tensors()[2:]])
        return Observed(self, truth._with_setting("ahead", 0.0))

    @property
    def solution_shape(self) -> tuple[int, ...]:
        subbands, users, _, tx = map(int, self.received.shape[2:])
        return subbands, users, tx, self.streams

    @derived
    def gain(self) -> Tensor:
        """The mean power of an entry of each user's soundings, with their noise, `[B, user]`."""
        return abs2(self.received).mean((1, 2, 4, 5))

    def snr(self) -> Tensor:
        budget = self.groups * self.power[:, None]
        return (self.gain - self.pilot_noise).clamp_min(0) * budget / self.noise

    def downlink(self, estimate: Estimate | None = None) -> Downlink:
        """The problem of each subband, `[B · subband, ...]`, by default on the last sounding."""
        if estimate is None:
            last = self.received[:, -1]
            estimate = Estimate(last, self.pilot_noise[:, None].expand_as(last.real[..., 0, 0]))

        def in_each_subband(x: Tensor) -> Tensor:
            return torch.stack([x] * self.solution_shape[0], 1).flatten(0, 1)[:, None]

        downlink = object.__new__(Downlink)  # unchecked, so that a sample fails on its own
        downlink.store_arguments(
            estimate.mean.flatten(0, 1)[:, None, None, :, None],
            in_each_subband(self.power[:, None].expand(-1, self.groups)),
            in_each_subband(self.noise),
            in_each_subband(self.weights),
            estimate.variance.flatten(0, 1)[:, None, :, None],
            self.streams,
            self.groups,
            scratch=True,
        )
        return downlink

    def by_users(self) -> list[Self]:
        """The users in consecutive parts, whose spectra fit a CPU's cache."""
        taps = len(self) * self.solution_shape[0] * math.prod(self.array)
        size = max(1, _BLOCK_TAPS // taps)
        each = (x.split(size, 1) for x in (self.pilot_noise, self.noise, self.weights))
        parts = zip(self.received.split(size, 3), *each, strict=True)
        return [self.with_tensors([y, pilot, self.power, *rest]) for y, pilot, *rest in parts]

    def by_subband(self, x: Tensor) -> Tensor:
        """A result `[B · subband, ...]` of `downlink` as `[B, subband, ...]`."""
        return torch.unflatten(x, 0, (-1, self.solution_shape[0]))

    def rates(self, solution: Array) -> Tensor:
        """Each user's mean rate over the subbands in bit/s/Hz, without its weight, `[B, user]`."""
        each = self.downlink().rates(self.as_solution(solution).flatten(0, 1)[:, None])
        return self.by_subband(each[:, 0]).mean(1)

    def compute_objective(self, solution: Tensor) -> Tensor:
        return (self.weights * self.rates(solution)).sum(1)

    def compute_violation(self, solution: Tensor) -> Tensor:
        return self.by_subband(self.downlink().violation(solution.flatten(0, 1)[:, None])).amax(1)

    def project(self, solution: Tensor) -> Tensor:
        return self.by_subband(self.downlink().project(solution.flatten(0, 1)[:, None])[:, 0])

    def spend_budget(self, noise: Tensor) -> Tensor:
        return self.by_subband(self.downlink().spend_budget(noise.flatten(0, 1)[:, None])[:, 0])

    def errors(self, estimate: Estimate) -> tuple[Tensor, Tensor]:
        """As a truth: an estimate's squared error, and what it expects, each `[B, user]`.

        Both are relative to the user's `gain`, and 0 for a user without a channel.
        """
        missed = abs2(estimate.mean - self.received[:, -1]).mean((1, 3, 4))
        expected = estimate.variance.mean(1) + self.pilot_noise
        return safe_divide(missed, self.gain), safe_divide(expected, self.gain)


def _panel(array: int | Sequence[int] | None, polarizations: int, tx: int) -> tuple[int, ...]:
    given = max(tx // polarizations, 1) if array is None else array
    sizes = tuple(
        checks.count("array", n) for n in checks.as_tensor("array", given).view(-1).tolist()
    )
    if not sizes or polarizations * math.prod(sizes) != tx:
        raise InputError(
            f"array={sizes} with polarizations={polarizations} has "
            f"{polarizations * math.prod(sizes)} antennas, but received has tx={tx}"
        )
    return sizes
