"""Sparse Bayesian learning of each tap's Doppler spectrum."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from unfold.core import Algorithm, Knob, Knobs, StepSize
from unfold.core.correctors import Corrector
from unfold.downlink.baselines import regularized_zero_forcing
from unfold.linalg import abs2
from unfold.sounding import spectra
from unfold.sounding.problem import Estimate, Sounding
from unfold.sounding.taps import Taps

_LENDERS = ("next_dopplers", "next_delays", "next_beams", "all_delays", "all_beams", "all_taps")
_POWERS = (1e-5, 1e9)  # the range of γ, in units of the noise
_TAP_FEATURES = 11


class Belief(NamedTuple):
    """The taps, their `spectrum [B, user, *grid, doppler]`, and a factor on each one's error."""

    taps: Taps
    spectrum: Tensor
    doubt: Tensor


class SparseBayes(Algorithm[Sounding, Belief], qualified=True):
    """Sparse Bayesian learning (Tipping, 2001) of a Doppler spectrum γ for each delay and beam.

    With the covariance C = Σ_d γ_d a_d a_d^H + I of a tap's soundings y, a step is

        γ_d ← γ_d (|a_d^H C⁻¹ y|² / a_d^H C⁻¹ a_d)^(step_size / 2)
        γ ← gain · (γ + Σ_i w_i (lender_i − γ) / 4)

    and a Wiener filter then predicts. Plain steps soon fit the noise, so stop after a few. The
    weights w are knobs, which are 0 there. A cell of the grid borrows from its `next_dopplers`,
    `next_delays` and `next_beams`, and from the mean shape of the spectra of `all_delays`,
    `all_beams` and `all_taps`. `doubt` scales the error's variance.

    It is the estimator of a `Chain`. On its own, its solution is zero forcing on its estimate, and
    a given start has no effect on its steps.
    """

    solves = Sounding
    knobs = (
        StepSize(),
        *(Knob(name, 0.0) for name in _LENDERS),
        Knob("gain", 1.0, "positive", adaptive=True),
        Knob("doubt", 1.0, "positive", adaptive=True),
    )
    feature_count = 4 + len(_LENDERS)

    def make_corrector(self, width: int, knobs: int) -> Corrector:
        return GridCorrector(self.feature_count, width, knobs)

    def start(self, problem: Sounding, solution: Tensor | None) -> Belief:
        taps = Taps.of(problem)
        spectrum = spectra.first_spectrum(taps.values, spectra.dopplers(taps.values, problem.ahead))
        return Belief(taps, spectrum, torch.ones_like(spectrum[..., 0]))

    def step(self, problem: Sounding, state: Belief, knobs: Knobs) -> Belief:
        y, before = state.taps.values, state.spectrum
        omega = spectra.dopplers(y, problem.ahead)
        fit, expected = spectra.fits(before, y, omega)
        move = (fit / expected + 0.01).log() / 2  # the floor lets a cell that was missed recover
        own = spectrum = before * (knobs.step_size * move).exp()
        if not isinstance(knobs.gain, Tensor):  # a plain step
            return state._replace(spectrum=own.clamp(*_POWERS))
        lenders = _lenders(own)

        def features() -> Any:
            level, explained = _log(own), before * expected
            cells = [level, move, 2 * _log(explained), omega.cos().expand_as(own)]
            cells += [_log(lender) - level for lender in lenders]
            surprise = (before * fit).sum(-1) / explained.sum(-1)
            return cells, _tap_features(problem, y, own.sum(-1), surprise)

        knobs = knobs.adapted(features)
        for name, lender in zip(_LENDERS, lenders, strict=True):
            spectrum = spectrum + (getattr(knobs, name) / 4) * (lender - own)
        spectrum = (knobs.gain * spectrum.maximum(0.01 * own)).clamp(*_POWERS)
        return Belief(state.taps, spectrum, (knobs.doubt * spectrum).sum(-1) / spectrum.sum(-1))

    def estimate(self, problem: Sounding, state: Belief) -> Estimate:
        """The channel at the time of use."""
        y = state.taps.values
        omega = spectra.dopplers(y, problem.ahead)
        mean, variance = spectra.predicted(state.spectrum, y, omega, problem.ahead)
        return state.taps.estimate(problem, mean, variance * state.doubt.flatten(2))

    def solution(self, problem: Sounding, state: Belief) -> Tensor:
        downlink = problem.downlink(self.estimate(problem, state))
        return problem.by_subband(regularized_zero_forcing(downlink)[:, 0])


def _beside(x: Tensor, axes: Sequence[int]) -> Tensor:
    """The mean of an entry's neighbours along some axes, which wrap around."""
    near = [x.roll(step, axis) for axis in axes for step in (1, -1)[: int(x.shape[axis]) - 1]]
    return sum(near[1:], near[0]) / len(near) if near else x


def _lenders(spectrum: Tensor) -> list[Tensor]:
    """The spectra of `_LENDERS`, each in the shape of the given one."""
    beams, power = [*range(3, spectrum.ndim - 1)], spectrum.sum(-1, keepdim=True)
    pooled = [spectrum.sum(axes, keepdim=True) for axes in ([2], beams)]
    pooled.append(pooled[1].sum(2, keepdim=True))
    shapes = [power * (each / each.sum(-1, keepdim=True)) for each in pooled]
    return [*(_beside(spectrum, axes) for axes in ([-1], [2], beams)), *shapes]


def _log(power: Tensor) -> Tensor:
    return (power + 1e-4).log() / 4


def _tap_features(problem: Sounding, y: Tensor, power: Tensor, surprise: Tensor) -> list[Tensor]:
    """What was heard in and around each tap, how well γ explains it, and how much was heard."""
    heard, beams = abs2(y).mean((2, 3)), [*range(3, power.ndim)]
    around = [_beside(heard, axes) for axes in ([2], beams)]
    around += [heard.mean(axes, keepdim=True) for axes in ([2], beams, [2, *beams])]
    sizes = int(y.shape[2]) / 8, int(y.shape[3]) / 2, (1 + problem.ahead) / 2
    each = [2 * _log(x).expand_as(heard) for x in (heard, *around, power, surprise)]
    return [*each, *(torch.full_like(heard, math.log(size)) for size in sizes)]


class GridCorrector(Corrector):
    """A small perceptron for each cell of the grid, which a larger one for each tap biases.

    Each delay has a matrix `[feature, cell]`, which stays in the cache and fills a CPU's vectors.
    """

    def __init__(self, features: int, width: int, knobs: int) -> None:
        super().__init__(features, width, knobs)
        self.first = nn.Linear(features, width, bias=False)
        self.for_taps, self.second = nn.Linear(_TAP_FEATURES, 32), nn.Linear(32, width)

    def forward(self, x: Any) -> Tensor:
        """The cells' and the taps' lists of features to `[B, user, *grid, doppler, knobs]`."""
        cells, taps = x
        bias = functional.silu(_mixed(self.for_taps, torch.stack(taps, 2)))
        bias = _mixed(self.second, bias).transpose(2, 3)[..., None]
        hidden = (_mixed(self.first, torch.stack(cells, 3), axis=3) + bias).relu()
        return _mixed(self.last, hidden, axis=3).movedim(3, -1)


def _mixed(layer: nn.Linear, x: Tensor, axis: int = 2) -> Tensor:
    """A layer along another axis than the last."""
    y = layer.weight.to(x) @ x.flatten(axis + 1)
    y = y if layer.bias is None else y + layer.bias.to(x)[:, None]
    return torch.unflatten(y, axis + 1, [int(size) for size in x.shape[axis + 1 :]])
