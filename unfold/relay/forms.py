"""The sum rate as a product of two Rayleigh quotients, eq. (35), in as few unknowns as it needs."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from unfold.linalg import abs2, add_diagonal, inner, outer, positive


class Forms(NamedTuple):
    """The quadratic forms at unit terminal noise, for a g whose relay power is ‖g‖².

    Attributes:
        signal: k `[B, 2, n]`: terminal i receives the other's symbol with the gain k_i^H g.
        noise: B_i of eq. (33), `[B, 2, n, n]`, which is at least I.
    """

    signal: Tensor
    noise: Tensor

    @classmethod
    def of(cls, signal: Tensor, forwarded: Tensor) -> "Forms":
        """The forms, from the matrices J_i of the forwarded noise (eq. 27)."""
        return cls(signal, add_diagonal(forwarded, 1.0))

    @property
    def total(self) -> Tensor:
        """A_i = B_i + k_i k_i^H."""
        return self.noise + outer(self.signal)

    def powers(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """Each terminal's wanted power and its noise g^H B_i g, `[B, 2]` each."""
        wanted = abs2((self.signal.conj() * g[:, None]).sum(-1))
        return wanted, positive(quadratic(self.noise, g[:, None]))

    def rate(self, g: Tensor) -> Tensor:
        """The sum rate `[B]` of g at the relay's full power, eq. (10)."""
        wanted, noise = self.powers(g)
        return (wanted / noise).log1p().sum(1) / (2 * math.log(2))


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """Matrix times vector, with broadcasting."""
    return (matrix * vector[..., None, :]).sum(-1)


def quadratic(matrix: Tensor, vector: Tensor) -> Tensor:
    """x^H M x."""
    return inner(vector, times(matrix, vector))


def kron(left: Tensor, right: Tensor) -> Tensor:
    """The Kronecker product of the last two axes."""
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return torch.flatten(product.flatten(-2), -3, -2)
