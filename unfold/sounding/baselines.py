"""The classic predictors of a channel, each tuned and followed by the same robust precoder."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from typing import Any

import torch
from torch import Tensor

from unfold.beamforming import WMMSE
from unfold.core import Observed, solve
from unfold.downlink import Downlink, regularized_zero_forcing
from unfold.linalg import abs2, add_diagonal, lead, safe_divide, safe_sqrt, solve_square, widened
from unfold.sounding import spectra
from unfold.sounding.chain import Chain
from unfold.sounding.problem import Estimate, Sounding
from unfold.sounding.sparse_bayes import SparseBayes
from unfold.sounding.taps import Taps

_ERROR_SCALES = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 16.0)


def robust_precoder(downlink: Downlink, error_scale: float = 1.0, iterations: int = 20) -> Tensor:
    """Extrapolated WMMSE from regularized zero forcing, for a multiple of the stated error."""
    problem = downlink.with_tensors([*downlink.tensors()[:-1], error_scale * downlink.error])
    start = regularized_zero_forcing(problem)
    return solve(WMMSE(extrapolate=True), problem, iterations, 0, start).solution


def last_sounding(sounding: Sounding) -> Estimate:
    """The last sounding as it is. Its error is the noise, and the change since the one before."""
    y, noise = sounding.received, sounding.pilot_noise
    change = abs2(y[:, -1] - y[:, -2:][:, 0]).mean((1, 3, 4)) - 2 * noise
    variance = noise + min(sounding.ahead, 1) * change.clamp_min(0)
    return Estimate(y[:, -1], variance[:, None].expand(-1, y.shape[2], -1))


def own_wiener(sounding: Sounding, rounds: int, least_power: float) -> Estimate:
    """A Wiener predictor (Truong and Heath, 2013) for a user's own taps and Doppler spectrum."""
    taps = Taps.of(sounding)
    y, omega = taps.values, spectra.dopplers(taps.values, sounding.ahead)
    spectrum, grid = spectra.first_spectrum(y, omega, least_power), [*range(2, y.ndim - 2)]
    power = spectrum.sum(-1, keepdim=True)
    for _ in range(rounds):  # the update of `SparseBayes`, with one shape for all taps
        fit, expected = (
            (power * x).sum(grid, keepdim=True) for x in spectra.fits(spectrum, y, omega)
        )
        spectrum = spectrum * (fit / expected).clamp_min(1e-3)
    return taps.estimate(sounding, *spectra.predicted(spectrum, y, omega, sounding.ahead))


def prony(sounding: Sounding, order: int, threshold: float) -> Estimate:
    """Prony's method in the angle-delay domain (Yin et al., 2020), regularized by the noise.

    A tap counts if its power is `threshold` deviations above that of noise. Linear prediction
    gives the poles of its `order` paths, and least squares gives their amplitudes.
    """
    taps = Taps.of(sounding)
    times, copies = taps.values.shape[2:4]
    y = widened(taps.values.flatten(4).movedim(4, 2))  # [B, user, tap, time, copy]
    power = abs2(y).mean((3, 4))
    kept = power > 1 + threshold / (times * copies) ** 0.5
    x = y[kept]
    poles = torch.ones_like(x[:, :1, 0])
    if times > order:  # a path on the unit circle runs backward as its conjugate does forward
        runs = torch.cat([x, x.flip(1).conj()], 2).unfold(1, order + 1, 1).flatten(1, 2)
        weights = _ridge(runs[..., :-1], runs[..., -1:], 0.1 * runs.shape[1]).mT
        shift = torch.eye(order, dtype=x.dtype, device=x.device)[1:].expand(len(x), -1, -1)
        poles = torch.linalg.eigvals(torch.cat([shift, weights], 1))
    time = torch.arange(times + 1, dtype=power.dtype, device=x.device)
    time[-1] = times - 1 + sounding.ahead
    paths = (1j * time[:, None] * poles.angle()[:, None]).exp()  # [kept, time, path]
    fitted = paths @ _ridge(paths[:, :-1], x, poles.shape[1] / (power[kept][:, None] - 1))
    mean, variance = torch.zeros_like(y[..., 0, :]), (power - 1).clamp_min(0)
    mean[kept] = fitted[:, -1]
    variance[kept] = abs2(fitted[:, :-1] - x).mean((1, 2)) + poles.shape[1] / times
    return taps.estimate(sounding, mean.mT.to(sounding.dtype), variance.to(taps.unit))


def _ridge(matrix: Tensor, target: Tensor, loading: Tensor | float) -> Tensor:
    return solve_square(add_diagonal(matrix.mH @ matrix, loading), matrix.mH @ target)


class LMMSE:
    """The linear estimate of the least error (Li et al., 1998), for one set's covariance.

    That is diagonal in the eigenvectors over the subbands and over the antennas, has one
    correlation in time, and is scaled by each user's gain.
    """

    def __init__(self, sounding: Sounding, truth: Sounding) -> None:
        unit = safe_sqrt(truth.gain)[:, None, None, :, None, None]
        y, h = (widened(safe_divide(x.received, unit)) for x in (sounding, truth))
        self.subbands, self.antennas = (_eigenvectors(h, axis)[1] for axis in (2, 5))
        self.powers = abs2(self._rotated(h)).mean((0, 1, 3, 4))  # [subband, tx]
        values, self.times = _eigenvectors(y, 1)
        self.strengths = (values - safe_divide(sounding.pilot_noise, truth.gain).mean()).clamp_min(
            0
        )
        self.cross = (h * y.conj()).mean((0, 2, 3, 4, 5)) @ self.times

    def _rotated(self, x: Tensor) -> Tensor:
        return torch.einsum(
            "btfura,fg,ac->btgurc", x, *(u.conj().to(x) for u in (self.subbands, self.antennas))
        )

    def __call__(self, sounding: Sounding) -> Estimate:
        """The estimate."""
        y, noise = widened(sounding.received), sounding.pilot_noise + 1e-4 * sounding.gain
        gain = (sounding.gain - sounding.pilot_noise).maximum(0.01 * noise)
        power = gain[:, None, :, None] * self.powers.to(y.device)[:, None]  # [B, subband, user, tx]
        heard = power[..., None] * self.strengths.to(y.device) + lead(
            noise[:, None], power[..., None]
        )
        weights = safe_divide(power[..., None] * self.cross.to(y), heard)
        mean = torch.einsum(
            "bgucs,ts,btgurc->bgurc", weights, self.times.conj().to(y), self._rotated(y)
        )
        mean = torch.einsum("bgurc,fg,ac->bfura", mean, self.subbands.to(y), self.antennas.to(y))
        left = (power * (1 - (weights @ self.cross.conj().to(y)).real).clamp_min(0)).mean((1, 3))
        return Estimate(mean, left[:, None].expand(-1, y.shape[2], -1))


def _eigenvectors(x: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    """Those of the covariance along an axis, after its eigenvalues."""
    rows = x.movedim(axis, 0).flatten(1)
    values, vectors = torch.linalg.eigh(rows @ rows.mH / rows.shape[1])
    return values, vectors


@torch.no_grad()
def tuned(training: Observed, validation: Observed) -> dict[str, tuple[Chain, dict[str, Any]]]:
    """Each baseline, and the options with which it had the largest rate on validation."""
    assert isinstance(training.observation, Sounding) and isinstance(training.truth, Sounding)
    orders = range(1, 1 + max(1, min(4, 2 * training.observation.received.shape[1] // 3)))
    candidates: dict[str, tuple[Any, dict[str, Sequence[float]]]] = {
        "SparseBayes": (SparseBayes(), {"iterations": (0, 1, 2, 3, 4, 5, 6, 8, 12, 20)}),
        "own Wiener": (own_wiener, {"rounds": (3, 10, 30), "least_power": (0.003, 0.03, 0.1)}),
        "Prony": (prony, {"order": orders, "threshold": (2, 4, 8)}),
        "LMMSE": (LMMSE(training.observation, training.truth), {}),
        "last sounding": (last_sounding, {}),
    }
    return {name: _best(*each, validation) for name, each in candidates.items()}


def _best(
    estimator: Callable[..., Any], grid: dict[str, Sequence[float]], validation: Observed
) -> tuple[Chain, dict[str, Any]]:
    """The estimator's options and the scale of its error are chosen in turn, twice."""

    def chain(values: Sequence[Any], scale: float) -> Chain:
        options, precoder = (
            dict(zip(grid, values, strict=True)),
            partial(robust_precoder, error_scale=scale),
        )
        if isinstance(estimator, SparseBayes):
            return Chain(estimator, precoder, **options)
        return Chain(partial(estimator, **options), precoder)

    @cache
    def rate(values: Sequence[Any], scale: float) -> float:
        return float(validation.objective(chain(values, scale)(validation.observation)).nanmean())

    scale = 1.0
    for _ in range(2):
        values = max(product(*grid.values()), key=partial(rate, scale=scale))
        scale = max(_ERROR_SCALES, key=partial(rate, values))
    return chain(values, scale), dict(zip(grid, values, strict=True), error_scale=scale)
