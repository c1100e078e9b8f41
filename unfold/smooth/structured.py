"""Sets whose entries depend on each other: unitary matrices, and positions with a least gap."""

import math

import torch
from torch import Tensor

from unfold.core import checks
from unfold.core.checks import Array
from unfold.linalg import Spectrum, rescaled, safe_divide, safe_sqrt, solve_square, widened
from unfold.smooth.ranges import norm
from unfold.smooth.sets import Set, checked_bound, phasor

_LEAST_SLACK = 0.01  # of an equal share: at 0, the map of `Spaced` is flat and would hold a start


class Unitary(Set):
    """Complex matrices `[n, n]` with U^H U = I, as in a lossless surface beyond the diagonal.

    Args:
        n: Their size.
        symmetric: Whether U^T = U too, which makes a surface reciprocal.
    """

    def __init__(self, n: int, symmetric: bool = False) -> None:
        super().__init__(n, n)
        self.symmetric = checks.flag("symmetric", symmetric)

    def project(self, x: Tensor) -> Tensor:
        """The polar factor X (X^H X)^(−1/2), which is symmetric if X is."""
        u = widened((x + x.mT) / 2 if self.symmetric else x)
        u = rescaled(u, safe_divide(torch.ones_like(norm(u)), norm(u)))
        # The first pass is exact for all but the weakest modes. A singular X has several nearest
        # members, and the shift picks one. The second pass then starts far from singular.
        place = torch.arange(1, self.shape[0] + 1, dtype=u.real.dtype, device=u.device)
        u = u + 1e-10 * phasor((place[:, None] * place).square())
        for _ in range(2):
            u = u @ Spectrum(u.mH @ u).apply(lambda values: (values.abs() + 1e-15).rsqrt())
            u = (u + u.mT) / 2 if self.symmetric else u
        return (1.5 * u - 0.5 * u @ u.mH @ u).to(x.dtype)  # a Newton-Schulz step

    def violation(self, x: Tensor) -> Tensor:
        excess = (x.mH @ x - self._identity(x)).abs()
        return (excess.maximum((x - x.mT).abs()) if self.symmetric else excess).amax((1, 2))

    def to_free(self, start: Tensor) -> Tensor:
        return torch.zeros_like(start.real).flatten(1)

    def from_free(self, free: Tensor, start: Tensor) -> Tensor:
        """Q Q U or Q U Q^T for the start U, where Q = (I − A)⁻¹ (I + A) and A = −A^H (Cayley)."""
        z, eye = free.reshape(-1, *self.shape), self._identity(start)
        skew = torch.complex(z - z.mT, z + z.mT) / (8 * math.sqrt(self.shape[0]))
        turn = solve_square(eye - skew, eye + skew)
        return turn @ start @ turn.mT if self.symmetric else turn @ turn @ start

    def _identity(self, like: Tensor) -> Tensor:
        return torch.eye(self.shape[0], dtype=like.real.dtype, device=like.device)


class Spaced(Set):
    """Real positions `[n]` from `low` to `high`, in rising order and at least `gap` apart.

    Each of the three is a number, or a tensor `[B]`.
    """

    is_complex = False

    def __init__(self, n: int, low: Array, high: Array, gap: Array) -> None:
        super().__init__(n)
        given = {"low": low, "high": high, "gap": gap}
        self.low, self.high, self.gap = (checked_bound(k, x, (1,)) for k, x in given.items())
        checks.require(self.gap >= 0, "the gap of Spaced must not be negative")
        length, needed = self.high.cpu() - self.low.cpu(), (self.shape[0] - 1) * self.gap.cpu()
        complaint = f"{n} positions with this gap do not fit between low and high"
        checks.require(length >= (1 - 1e-6) * needed, complaint)

    def bounds(self) -> dict[str, Tensor]:
        return {"low": self.low, "high": self.high, "gap": self.gap}

    def _packed(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The lowest member `[B or 1, n]`, and the length that it leaves free, `[B or 1, 1]`."""
        count = torch.arange(self.shape[0], device=like.device, dtype=like.dtype)
        lowest = self.low.to(like) + count * self.gap.to(like)
        return lowest, (self.high.to(like) - lowest[:, -1:]).clamp_min(0)

    def project(self, x: Tensor) -> Tensor:
        """Less the lowest member, positions must not fall: that is isotonic regression.

        Its entry i is the largest over j ≤ i of the least over k ≥ i of the mean of entries j to k.
        """
        lowest, room = self._packed(x)
        y, place = x - lowest, torch.arange(self.shape[0], device=x.device, dtype=x.dtype)
        j, k, i = place[:, None, None], place[:, None], place
        inside = (j <= i) & (i <= k)
        means = ((inside / inside.sum(2, keepdim=True).clamp_min(1).to(x)) * y[:, None, None]).sum(
            3
        )
        least = torch.where(i <= k, means[..., None], torch.inf).amin(2)  # [B, j, i]
        rising = torch.where(k <= i, least, -torch.inf).amax(1)
        return lowest + rising.clamp_min(0).minimum(room)

    def _slacks(self, x: Tensor) -> Tensor:
        """The free length before, between and after the positions, `[B, n + 1]`."""
        lowest, room = self._packed(x)
        y = x - lowest
        return torch.cat([y[:, :1], y[:, 1:] - y[:, :-1], room - y[:, -1:]], 1)

    def violation(self, x: Tensor) -> Tensor:
        length = (self.high.to(x) - self.low.to(x))[:, 0]
        return (-self._slacks(x)).amax(1) / torch.where(length > 0, length, 1.0)

    def random(self, noise: Tensor) -> Tensor:
        return self.from_free(
            torch.cat([noise.abs() + 0.3, torch.ones_like(noise[:, :1])], 1), noise
        )

    def radius(self, start: Tensor) -> Tensor:
        """Each position's equal share of the free length."""
        return norm((self._packed(start)[1] / (self.shape[0] + 1)).expand_as(start))

    def to_free(self, start: Tensor) -> Tensor:
        shares = safe_divide(self._slacks(start), self._packed(start)[1]) * (self.shape[0] + 1)
        return safe_sqrt(shares.clamp_min(_LEAST_SLACK))

    def from_free(self, free: Tensor, start: Tensor) -> Tensor:
        """The slacks share the free length as the squares of the free numbers do."""
        lowest, room = self._packed(free)
        total = free.square().cumsum(1)
        return lowest + room * safe_divide(total[:, :-1], total[:, -1:])
