"""Each sample's gradient by autograd, in a way that trains and exports."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from unfold.core import InputError
from unfold.linalg import exporting, rescaled, safe_divide
from unfold.smooth.sets import norm

_LEARNING = ContextVar("learning", default=False)
_STEEPEST = 4.0  # times the batch's median; from 1.3 to 4, training on surfaces gained 2 to 4%


def value_and_gradient(function: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    """f(x) `[B]`, and its direction of steepest ascent: 2 ∂f/∂x* for a complex x."""

    def summed(x: Tensor) -> tuple[Tensor, Tensor]:
        value = function(x)
        if not value.requires_grad:
            raise InputError(
                "the objective has no gradient: it must be computed from the parts with torch's "
                "operations, without detach(), item() or NumPy"
            )
        return value.sum(), value

    if torch.is_grad_enabled() or torch.is_inference_mode_enabled() or exporting():
        gradient, value = torch.func.grad(summed, has_aux=True)(x)
        return value, gradient
    with torch.enable_grad():  # twice as fast on small problems, but it cannot be trained through
        x = x.detach().requires_grad_()
        total, value = summed(x)
        return value.detach(), torch.autograd.grad(total, x, materialize_grads=True)[0]


@contextmanager
def learning(active: bool = True) -> Iterator[None]:
    """Around the forward pass of a training step. Anywhere else, all gradients are exact."""
    token = _LEARNING.set(active)
    try:
        yield
    finally:
        _LEARNING.reset(token)


def is_learning() -> bool:
    """Whether this is the forward pass of a training step."""
    return _LEARNING.get()


def steadied(iterate: Tensor) -> Tensor:
    """An iterate through which no sample sends back far more gradient than most, in `learning`.

    Long steps make a few samples chaotic, and their gradients would drown all others.
    """

    def clipped(gradient: Tensor) -> Tensor:
        lengths = norm(gradient)
        return rescaled(
            gradient,
            safe_divide(
                _STEEPEST * lengths.where(lengths > 0, torch.nan).nanmedian().nan_to_num(), lengths
            ).clamp_max(1),
        )

    if _LEARNING.get() and iterate.requires_grad:
        iterate.register_hook(clipped)
    return iterate
