"""Small networks that correct the knobs of each user. Untrained, their output is zero."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from unfold.core.knobs import Edges
from unfold.linalg import positive

_REACH = 8.0  # the bound of a message corrector's output: a factor of 35 dB on a positive knob


def _apply(layer: nn.Linear, x: Tensor) -> Tensor:
    """A layer in the precision and on the device of its input."""
    return functional.linear(
        x, layer.weight.to(x), None if layer.bias is None else layer.bias.to(x)
    )


def _apply_to_parts(layer: nn.Linear, parts: Sequence[Tensor | None]) -> Tensor:
    """The same on the parts of its input, without joining them. A last part of None is zero."""
    given = [part for part in parts if part is not None]
    weight, first = layer.weight.to(given[0]), 0
    result = layer.bias.to(given[0])
    for part in given:
        size = int(part.shape[-1])
        result = torch.addmm(result, part.flatten(0, 1), weight[:, first : first + size].T)
        first += size
    return torch.unflatten(result, 0, (-1, int(given[0].shape[1])))


class Corrector(nn.Module):
    """A perceptron from one user's features to offsets of its knobs."""

    def __init__(self, features: int, width: int, knobs: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.second = nn.Linear(width, width)
        self.last = nn.Linear(width, knobs, bias=False)
        nn.init.zeros_(self.last.weight)

    def reset_parameters(self) -> None:
        """Draw the hidden weights again, and return to an output of zero."""
        for layer in self.children():
            assert isinstance(layer, nn.Linear)
            layer.reset_parameters()
        nn.init.zeros_(self.last.weight)

    def forward(self, x: Tensor) -> Tensor:
        """`[..., features]` to `[..., knobs]`."""
        for layer in (self.first, self.second):
            x = functional.silu(_apply(layer, x))
        return _apply(self.last, x)


class LightCorrector(Corrector):
    """One hidden layer with ReLU, for a step that costs less than the usual corrector would."""

    def __init__(self, features: int, width: int, knobs: int) -> None:
        super().__init__(features, width, knobs)
        del self.second

    def forward(self, x: Tensor) -> Tensor:
        """`[..., features]` to `[..., knobs]`."""
        return _apply(self.last, functional.relu(_apply(self.first, x)))


class MessageCorrector(Corrector):
    """One round of messages between users, each of which keeps a memory from round to round.

    A user hears weighted sums of the others' messages, one for each kind of edge. So neither the
    number of users nor their order matters.
    """

    def __init__(self, features: int, width: int, knobs: int, edges: int) -> None:
        super().__init__(features + width, width, knobs)
        self.gather = nn.Linear((1 + edges) * width, width)

    def exchange(
        self, features: Tensor, edges: Edges, memory: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The offsets `[B, user, knobs]` and the next memory.

        Args:
            features: `[B, user, features]`.
            edges: For each kind, how much a user hears of each other one, `[B, user, other user]`.
            memory: `[B, user, width]`, or None in the first round.
        """
        message = functional.silu(_apply_to_parts(self.first, [features, memory]))
        heard = [message, *(kind @ message for kind in edges)]
        change = _apply(self.second, functional.silu(_apply_to_parts(self.gather, heard)))
        memory = change if memory is None else memory + change
        return _REACH * torch.tanh(_apply(self.last, memory) * (2 / _REACH)), memory


def harm_edges(harm: Tensor, gain: Tensor) -> Edges:
    """Two kinds of edge: to those whom a user hurts, and from those who hurt it.

    Args:
        harm: What each user's power costs each other user, `[B, user, other user]`.
        gain: What each user gains from its own power, in the same unit, `[B, user]`.
    """
    return [x / positive(x.sum(-1) + 0.1 * gain)[..., None] for x in (harm, harm.mT)]
