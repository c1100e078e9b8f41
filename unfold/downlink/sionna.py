"""Any solver or network as a precoder in Sionna's chain. It needs the `sionna` extra."""

from typing import Any

import torch
from torch import Tensor

from unfold.beamforming import Beamforming
from unfold.beamforming.stations import Stations
from unfold.beamforming.tr38901 import import_sionna
from unfold.core import Algorithm, InputError, Unrolled, checks, solve
from unfold.core.checks import Array
from unfold.core.problem import feasible
from unfold.downlink.problem import Downlink
from unfold.linalg import Spectrum, lead

_PrecodedChannel: Any = import_sionna().ofdm.PrecodedChannel


def _first_axes(name: str, value: Array, like: Tensor, *shape: int) -> Tensor:
    """As in Sionna, an array of fewer axes gives the first ones, if it fits them."""
    tensor, sizes = checks.as_tensor(name, value), (len(like), *shape)
    if all(size in (1, wanted) for size, wanted in zip(tensor.shape, sizes, strict=False)):
        tensor = lead(tensor, torch.empty(sizes, device="meta"))
    return checks.amounts(name, tensor, like, *shape)


class SolvedPrecodedChannel(_PrecodedChannel):  # type: ignore[misc]
    """The effective channel after precoding by a method of unfold, like `RZFPrecodedChannel`.

    Every transmitter must serve as many receivers, and every receiver must have one transmitter.

    Args:
        resource_grid: Sionna's `ResourceGrid`.
        stream_management: Sionna's `StreamManagement`.
        method: An algorithm, a network, or a function from a `Downlink` to its precoders.
        subcarriers: How many neighbouring subcarriers share a precoder, such as 12. A method that
            only solves `Beamforming` needs 1.
        groups: As in `Downlink`. The groups share a transmitter's power equally.
        iterations: The most that an algorithm makes.
        **options: Sionna's `precision` and `device`.
    """

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        method: Any,
        subcarriers: int = 1,
        groups: int = 1,
        iterations: int = 100,
        **options: Any,
    ) -> None:
        super().__init__(resource_grid, stream_management, **options)
        if not callable(method) or isinstance(method, type):
            raise InputError(f"method must be an instance, such as WMMSE(); got {method!r:.60}")
        self.method, self.groups = method, checks.count("groups", groups)
        self.subcarriers = checks.count("subcarriers", subcarriers)
        self.iterations = checks.count("iterations", iterations)
        self.served = torch.as_tensor(stream_management.precoding_ind, device=self.device)
        if sorted(self.served.flatten().tolist()) != list(range(stream_management.num_rx)):
            raise InputError("stream_management must give each receiver exactly one transmitter")
        self.streams = int(stream_management.num_streams_per_rx)
        self.used = torch.as_tensor(resource_grid.effective_subcarrier_ind, device=self.device)

    def call(
        self,
        h: Tensor,
        tx_power: Array,
        h_hat: Tensor | None = None,
        *,
        no: Array,
        error: Array = 0.0,
        weights: Array = 1.0,
    ) -> Tensor:
        """The effective channel, in Sionna's layout and without the nulled subcarriers.

        Args:
            h: The true channel, `[batch, rx, rx antenna, tx, tx antenna, symbol, fft]`.
            tx_power: `[batch, tx, stream, symbol, fft]`, or its first axes. Its sum over the
                streams, averaged over the subcarriers of a precoder, is that precoder's budget.
                The method shares it among the streams.
            h_hat: What the transmitters know of h; by default h.
            no: The noise power, `[batch, rx]` or its first axes, in place of RZF's `alpha`.
            error: The variance of an entry of h − h_hat, `[batch, rx, tx]` or its first axes.
            weights: `[batch, rx]`, or its first axes.
        """
        known = h if h_hat is None else h_hat
        if h.ndim != 7 or known.shape != h.shape:
            raise InputError(
                "h and h_hat must have one shape, [batch, rx, rx antenna, tx, tx antenna, symbol, "
                f"fft]; got {list(h.shape)} and {list(known.shape)}"
            )
        batch, receivers, _, stations, antennas, symbols, fft = h.shape
        links = self.served.shape[1] * self.streams
        power = checks.as_tensor("tx_power", tx_power)
        power = checks.amounts("tx_power", lead(power, h[0, 0]), h, stations, links, symbols, fft)
        no, weights, error = (
            _first_axes(name, x, h, receivers, *more).repeat_interleave(symbols, 0)[:, self.served]
            for name, x, more in (
                ("no", no, ()),
                ("weights", weights, ()),
                ("error", error, [stations]),
            )
        )
        # [batch · symbol, fft, cell, user, station, rx, tx] and [batch · symbol, fft, cell]
        channel = known[:, self.served].permute(0, 6, 7, 1, 2, 4, 3, 5).flatten(0, 1)
        budget = power.sum(2).permute(0, 2, 3, 1).flatten(0, 1)
        precoders = known.new_zeros(batch * symbols, fft, stations, antennas, links)
        whole = len(self.used) - len(self.used) % self.subcarriers
        for blocks in (self.used[:whole].view(-1, self.subcarriers), self.used[None, whole:]):
            if blocks.numel():
                others = (x.repeat_interleave(len(blocks), 0) for x in (no, weights, error))
                each = budget[:, blocks].mean(2).flatten(0, 1)[..., None] / self.groups
                solution = self._solution(channel[:, blocks].flatten(0, 1), each, *others)
                columns = solution.transpose(2, 3).flatten(3).unflatten(0, (-1, len(blocks)))
                precoders[:, blocks] = columns[:, :, None]
        matrices = precoders.unflatten(0, (batch, symbols)).permute(0, 3, 1, 2, 4, 5)
        effective: Tensor = self.compute_effective_channel(h, matrices)
        return effective

    def _solution(
        self, channel: Tensor, power: Tensor, noise: Tensor, weights: Tensor, error: Tensor
    ) -> Tensor:
        method, streams = self.method, self.streams
        wide = Downlink(channel, power, noise, weights, streams, error=error, groups=self.groups)
        problem: Stations = wide
        algorithm = method.algorithm if isinstance(method, Unrolled) else method
        if isinstance(algorithm, Algorithm) and algorithm.solves is Beamforming:
            if self.subcarriers > 1 or self.groups > 1 or error.any():
                raise InputError(
                    f"{type(algorithm).__name__} solves Beamforming, which needs subcarriers=1, "
                    'groups=1 and error=0. Use WMMSE() or unfold.load("downlink").'
                )
            problem = Beamforming(channel[:, 0], power[..., 0], noise, weights, streams)
        if isinstance(method, Algorithm):
            solution = solve(method, problem, self.iterations).solution
        else:
            solution = feasible(problem, problem.as_solution(method(problem)))[0]
        if streams == 1:
            return solution
        # Sionna decodes each stream alone. That loses nothing once a user's streams are orthogonal.
        root = wide.signals(wide.to_point(solution)).filter.root
        turn = Spectrum((root @ root.mH).mean(1)).top(streams)
        return solution @ torch.unflatten(turn, 1, self.served.shape)
