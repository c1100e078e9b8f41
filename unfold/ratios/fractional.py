"""What the quadratic transform needs of a problem: sums of ratios and beamforming both offer it.

A *point* is a solution scaled to unit budgets, `[B, block, user, stream, dim]`. Each block (a
station, or one x_i) lies in the unit ball. Its vectors are stored as conjugated rows, because
batched products with a short, wide left factor are about twice as fast.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from unfold.core import Problem, log_features
from unfold.linalg import (
    Filter,
    Spectrum,
    cholesky,
    gram_cholesky,
    inner,
    inverse_sqrt,
    lead,
    mmse_filter,
    normalize,
    positive,
    solve_on_ball,
    squared_norm,
    widened,
)


@dataclass(frozen=True)
class Signals:
    """What each receiver hears of a point, as conjugated rows. It is linear in the point.

    Attributes:
        wanted: The numerator's vectors, `[B, n, stream, rx]`.
        unwanted: The denominator's vectors, `[B, n, others, rx]`.
        noise: The multiple of I in the denominator, `[B, n]`.
    """

    wanted: Tensor
    unwanted: Tensor
    noise: Tensor

    @cached_property
    def filter(self) -> Filter:
        """The receivers, which the objective and the next surrogate share."""
        return mmse_filter(gram_cholesky(self.unwanted, self.noise[..., None]), self.wanted.mH)


@dataclass(frozen=True)
class Surrogate:
    """The minorizer 2 Re⟨b, x⟩ − x^H D x of each block, with D = F^H F (Shen et al., eq. 5).

    Attributes:
        factor: F, `[B, block, rows, dim]`, with a row for each stream in the network.
        linear: b, in the shape of a point.
        coefficients: E with b = F^H E, `[B, block, rows, user · stream]`, where there is one.
        scale: The size to expect of each budget's multiplier, `[B, block]`.
        ratio: Each user's SINR, or its ratio, `[B, block, user]`.
        gain: The derivative of the user's own term by the logarithm of its power.
        noise: The price of the noise at its receiver.
        others: Which entries of F x are interference, `[block, rows, user · stream]`.
    """

    factor: Tensor
    linear: Tensor
    coefficients: Tensor | None
    scale: Tensor
    ratio: Tensor
    gain: Tensor
    noise: Tensor
    others: Tensor

    @property
    def low_rank(self) -> bool:
        """Whether F F^H is smaller than D."""
        return bool(self.factor.shape[-2] < self.factor.shape[-1])

    def gram(self) -> Tensor:
        """The smaller of F F^H and D, which have the same nonzero eigenvalues."""
        return self.factor @ self.factor.mH if self.low_rank else self.factor.mH @ self.factor

    def gradient(self, point: Tensor) -> Tensor:
        """B − D x."""
        return self.linear - self.lift(self.factor_times(point))

    def factor_times(self, point: Tensor) -> Tensor:
        """F x, `[B, block, rows, user · stream]`."""
        return (point.flatten(2, 3).conj() @ self.factor.mT).mT

    def lift(self, coefficients: Tensor) -> Tensor:
        """F^H C as a point."""
        return (coefficients.mH @ self.factor).reshape_as(self.linear)

    def curvature(self, bound: str) -> Tensor:
        """λ ≥ λmax(D) of eq. (7), `[B, block]`: D's Frobenius norm, or λmax itself."""
        if bound == "eigenvalue":
            return positive(Spectrum(self.gram()).values[..., -1].square()).sqrt()
        return positive(squared_norm(self.gram(), 2)).sqrt()

    def regularized(self, shift: Tensor) -> Tensor:
        """F^H (F F^H + diag(shift))⁻¹ E, for a shift that broadcasts to `[B, block, rows]`."""
        assert self.coefficients is not None
        if self.low_rank:
            return self.lift(torch.cholesky_solve(self.coefficients, cholesky(self.gram(), shift)))
        weighted = self.factor.mH * shift.reciprocal()[..., None, :]
        root = cholesky(weighted @ self.factor, 1.0)
        return torch.cholesky_solve(weighted @ self.coefficients, root).mH.reshape_as(self.linear)

    def maximize(self, guess: Tensor) -> tuple[Tensor, Tensor]:
        """The maximizer over the unit balls (eq. 4), and the multipliers over their `scale`."""
        if self.low_rank and self.coefficients is not None:
            low_rank, matrix, target = True, self.gram(), self.coefficients
        else:
            # Unlike F F^H, D mixes strong and weak users in each entry, and needs double precision.
            factor, target = widened(self.factor), widened(self.linear.flatten(2, 3).mH)
            low_rank, matrix = False, factor.mH @ factor
        scale = positive(self.scale.detach()).to(matrix.dtype.to_real())
        result, multiplier = solve_on_ball(
            matrix.flatten(0, 1),
            target.flatten(0, 1),
            scale=scale.flatten(),
            guess=(guess * scale).flatten(),
            low_rank=low_rank,
        )
        result = result.reshape_as(target).to(self.linear.dtype)
        point = self.lift(result) if low_rank else result.mH.reshape_as(self.linear)
        return point, (multiplier.reshape_as(scale) / scale).to(guess.dtype)

    def features(self, point: Tensor) -> Tensor:
        """Dimensionless numbers `[B, block, user, FEATURE_COUNT]` on each user's use of power."""
        power = squared_norm(point, 2)
        leaked = self.factor_times(point) * self.others
        heard = squared_norm(leaked.mT.unflatten(2, (-1, int(point.shape[3]))), 2)
        gain, total = positive(self.gain), positive(self.gain.sum(-1, keepdim=True))
        price = positive(self.scale[..., None] * power)
        aligned = inner(normalize(point, 2), normalize(self.linear, 2), 2).square()
        return log_features(
            self.ratio / 30,  # centred on 15 dB
            (heard + price) / gain,
            heard / gain,
            price / gain,
            self.noise / gain,
            power * total / gain,
            gain / total,
            aligned,
        )


FEATURE_COUNT = 8


class Fractional(Problem):
    """A problem that the quadratic transform solves."""

    @abstractmethod
    def to_point(self, solution: Tensor) -> Tensor:
        """A solution as a point."""

    @abstractmethod
    def to_solution(self, point: Tensor) -> Tensor:
        """A point as a solution."""

    @abstractmethod
    def initial_point(self) -> Tensor:
        """The default start."""

    @abstractmethod
    def signals(self, point: Tensor) -> Signals:
        """What the receivers hear."""

    @abstractmethod
    def value(self, signals: Signals) -> Tensor:
        """The objective, `[B]`."""

    @abstractmethod
    def surrogate(self, signals: Signals) -> Surrogate:
        """The minorizer that touches the objective where these signals are heard."""

    def _objective(self, solution: Tensor) -> Tensor:
        return self.value(self.signals(self.to_point(solution)))

    def project(self, solution: Tensor) -> Tensor:
        return self.to_solution(into_ball(self.to_point(solution)))

    def _spend(self, noise: Tensor) -> Tensor:
        return self.to_solution(normalize(self.to_point(noise), 3))

    def distance(self, solution: Tensor, target: Tensor) -> Tensor:
        """The mean over blocks of Σ ‖V V^H − W W^H‖², without forming those matrices."""
        v, w = self.to_point(solution), self.to_point(target)
        own = squared_norm(v @ v.mH, 3) + squared_norm(w @ w.mH, 3)
        return (own - 2 * squared_norm(v @ w.mH, 3)).mean(1)


def into_ball(point: Tensor) -> Tensor:
    """The projection of each block onto the unit ball."""
    return point * lead(inverse_sqrt(squared_norm(point, 3).clamp_min(1)), point)
