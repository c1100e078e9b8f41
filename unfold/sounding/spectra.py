"""Each tap as a Gaussian process in time, whose Doppler spectrum γ lies on a grid.

A tap's soundings are y = Σ_d a_d x_d + n, with a_d = (1, e^{jω_d}, e^{2jω_d}, …), x_d ~ CN(0, γ_d)
and noise of unit variance. So their covariance C = Σ_d γ_d a_d a_d^H + I is Toeplitz.
A spectrum is `[B, user, *grid, doppler]`, and `y` is `Taps.values`.
"""

import math

import torch
from torch import Tensor

from unfold.linalg import abs2
from unfold.smooth.sets import phasor

_LOADING = 1e-4  # of a tap's power, added to its noise: C stays within single precision


def dopplers(y: Tensor, ahead: float) -> Tensor:
    """ω in radians an interval, centred on 0, and fine enough for twice the span of time."""
    count = 16 * max(2, math.ceil((int(y.shape[2]) + ahead) / 8))  # which fills a CPU's vectors
    place = torch.arange(count, device=y.device, dtype=y.real.dtype)
    return (place - count // 2) * (2 * math.pi / count)


def first_spectrum(y: Tensor, omega: Tensor, least_power: float = 0.1) -> Tensor:
    """Each tap's power above the noise. It leans toward slow paths, the more for few soundings."""
    power = (abs2(y).mean((2, 3)) - 1).clamp_min(least_power)
    correlation = 0.8 / int(y.shape[2])  # that of two soundings in a row
    shape = 1 / (1 + correlation**2 - 2 * correlation * omega.cos())
    return power[..., None] * (shape / shape.sum())


def fits(spectrum: Tensor, y: Tensor, omega: Tensor) -> tuple[Tensor, Tensor]:
    """The fit |a_d^H C⁻¹ y|², averaged over the copies, and its expectation a_d^H C⁻¹ a_d.

    The Christoffel-Darboux formula gives the latter from Levinson's predictor p and its error e:
    it is Re(conj(a_d^H p) · a_d^H q) / e, with q_t = (T − 2t) p_t.
    """
    time = _times(y)
    predictor, error, z = _levinson(_covariance(spectrum, omega, time), y.flatten(4))
    conjugate = _steering(-time, omega)  # [time, doppler]
    fit = abs2(z.movedim(2, -1) @ conjugate).mean(2)
    p = predictor[:, :, :, 0].mT
    plain, weighted = p @ conjugate, p @ (conjugate * (int(y.shape[2]) - 2 * time)[:, None])
    expected = (plain.real * weighted.real + plain.imag * weighted.imag) / error[
        :, :, 0, 0, :, None
    ]
    return fit.reshape_as(spectrum), expected.clamp_min(1e-12).reshape_as(spectrum)


def predicted(spectrum: Tensor, y: Tensor, omega: Tensor, ahead: float) -> tuple[Tensor, Tensor]:
    """The Wiener prediction c^H C⁻¹ y `[B, user, copy, tap]`, and its error Σγ − c^H C⁻¹ c.

    Here c is the soundings' correlation with the tap at the time of use.
    """
    time = _times(y)
    cross = _correlation(spectrum, omega, time - (int(y.shape[2]) - 1 + ahead))
    weights = _levinson(_covariance(spectrum, omega, time), cross)[2].conj()
    power = spectrum.sum(-1).flatten(2)
    variance = power - (weights * cross).real.sum(2)[:, :, 0]
    return (weights * y.flatten(4)).sum(2), variance.maximum(0.1 * _LOADING * power)


def _times(y: Tensor) -> Tensor:
    return torch.arange(int(y.shape[2]), device=y.device, dtype=y.real.dtype)


def _steering(time: Tensor, omega: Tensor) -> Tensor:
    return phasor(time[:, None] * omega)


def _correlation(spectrum: Tensor, omega: Tensor, lags: Tensor) -> Tensor:
    """Σ_d γ_d e^{jω_d lag}, `[B, user, lag, 1, tap]`."""
    steering, each = _steering(lags, omega), spectrum.flatten(2, -2).mT
    return torch.complex(steering.real @ each, steering.imag @ each)[:, :, :, None]


def _covariance(spectrum: Tensor, omega: Tensor, time: Tensor) -> Tensor:
    """The first column of C."""
    signal = _correlation(spectrum, omega, time)
    return torch.cat([signal[:, :, :1] * (1 + _LOADING) + 1, signal[:, :, 1:]], 2)


def _levinson(column: Tensor, y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Levinson's recursion along axis 2: the predictor p, its error e, and C⁻¹ y.

    C p = (e, 0, …, 0), and p begins with 1. Each round takes in one more sounding.
    """
    error = column[:, :, :1].real
    predictor, z = torch.ones_like(column[:, :, :1]), y[:, :, :1] / error
    for m in range(1, int(y.shape[2])):
        row = column[:, :, 1 : m + 1].flip(2)  # of C, left of its diagonal
        reflection = -(row * predictor).sum(2, keepdim=True) / error
        longer = torch.cat([predictor, torch.zeros_like(reflection)], 2)
        predictor = longer + reflection * longer.flip(2).conj()
        error = (error * (1 - abs2(reflection))).clamp_min(1)  # the noise cannot be predicted
        surprise = (y[:, :, m : m + 1] - (row * z).sum(2, keepdim=True)) / error
        z = torch.cat([z, torch.zeros_like(surprise)], 2) + surprise * predictor.flip(2).conj()
    return predictor, error, z
