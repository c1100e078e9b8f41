"""Knobs: the dimensionless numbers of a step, fixed by the paper or learned."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar, cast

import torch
from torch import Tensor

from unfold.linalg import lead, map_tensors, rescaled

T = TypeVar("T")

Value = float | Tensor
"""A knob's value: a number in `solve`; in a network a scalar tensor, or one entry a user."""

Edges = Sequence[Tensor]
"""For each kind of edge, how much a user hears of each other one, `[B, user, other user]`."""

_REACH = 12.0  # keeps every factor, and every power that it scales, within single precision


@dataclass(frozen=True)
class Knob:
    """A named number of a step.

    Attributes:
        name: How the step reads it: `knobs.<name>`.
        default: The paper's value, or a function of the iteration k = 1, 2, … that gives it.
        domain: A learned offset is added to a real knob, to the logarithm of a positive one and to
            the logit of a fraction.
        adaptive: Whether `Unrolled(adaptive=True)` corrects it for each user or link.
        per_layer: Whether each layer learns a value for all users. False suits an adaptive knob of
            which only the differences between users matter.
        stage: Which call of `Knobs.adapted` corrects it, in a step that makes several.
    """

    name: str
    default: float | Callable[[int], float]
    domain: Literal["real", "positive", "fraction"] = "real"
    adaptive: bool = False
    per_layer: bool = True
    stage: int = 0

    def plain(self, iteration: int) -> float:
        """The paper's value at an iteration."""
        return self.default(iteration) if callable(self.default) else self.default

    def learned(self, iteration: int, offset: Tensor) -> Tensor:
        """The value moved by a learned offset. A zero offset gives the paper's value."""
        plain, offset = self.plain(iteration), offset.clamp(-_REACH, _REACH)
        if self.domain == "positive":
            return plain * offset.exp()
        if self.domain == "fraction":
            return (math.log(plain / (1 - plain)) + offset).sigmoid()
        return plain + offset


@dataclass(frozen=True)
class StepSize(Knob):
    """How far a step goes, as a multiple of the paper's step."""

    name: str = "step_size"
    default: float | Callable[[int], float] = 1.0
    domain: Literal["real", "positive", "fraction"] = "positive"


@dataclass(frozen=True)
class Extrapolation(Knob):
    """The weight of the last move in the next one."""

    name: str = "extrapolation"
    default: float | Callable[[int], float] = 0.0


def nesterov(iteration: int) -> float:
    """The extrapolation weight of Shen et al.'s Algorithm 3 at iteration k = 1, 2, …."""
    return max((iteration - 3) / iteration, 0.0)


class Knobs:
    """The values of an algorithm's knobs for one step, as attributes.

    `knobs.iteration` is the number of the step, k = 1, 2, ….
    """

    def __init__(
        self, values: Mapping[str, Value], adapt: Callable[..., "Knobs"] | None = None
    ) -> None:
        self._values, self._adapt = values, adapt

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._values:
            raise AttributeError(f"no knob {name!r} among {', '.join(self._values)}")
        return self._values[name]

    @property
    def iteration(self) -> int:
        """The number of the step."""
        return cast(int, self._values["iteration"])

    def get(self, name: str, default: float) -> Value:
        """A knob that only some of the algorithms sharing a step have."""
        return self._values.get(name, default)

    def times(self, **factors: Tensor) -> "Knobs":
        """These knobs, with some of them multiplied by a factor for each user."""
        changed = {name: scaled(factor, self._values[name]) for name, factor in factors.items()}
        return Knobs({**self._values, **changed}, self._adapt)

    def adapted(
        self,
        features: Callable[[], Tensor],
        edges: Callable[[], Edges] | None = None,
        stage: int = 0,
    ) -> "Knobs":
        """These knobs, corrected from `features() [B, *users, feature]` in an adaptive network.

        A network with messages also takes `edges()`, whose users lie on one axis.
        Anywhere else, neither is computed.
        """
        if self._adapt is None:
            return self
        return self._adapt(features(), edges, stage) if edges or stage else self._adapt(features())


def log_features(*ratios: Tensor) -> Tensor:
    """Non-negative ratios as features `[..., feature]`: logarithms that level off at ±40 dB."""
    stacked = torch.stack(ratios)  # on the last axis, stacking is several times slower
    return (((stacked + 1e-4) / (1 + 1e-4 * stacked)).log() / 3).movedim(0, -1)


def scaled(x: Tensor, knob: Value) -> Tensor:
    """X times a knob, whose axes are the leading ones of x."""
    if isinstance(knob, Tensor):
        return rescaled(x, knob)
    return x if knob == 1 else x * knob


def relax(point: Tensor, target: Tensor, step_size: Value) -> Tensor:
    """Point + step_size (target − point)."""
    return extrapolate(target, point, step_size - 1)


def extrapolate(point: T, previous: T, weight: Value) -> T:
    """Point + weight (point − previous), for tensors or nests of them."""
    if not isinstance(weight, Tensor) and weight == 0:
        return point

    def beyond(now: Tensor, before: Tensor) -> Tensor:
        back = lead(-weight, now).to(now.dtype) if isinstance(weight, Tensor) else -weight
        return torch.lerp(now, before, back)

    return map_tensors(beyond, point, previous)


def heavy_ball(point: Tensor, previous: Tensor, target: Tensor, knobs: Knobs) -> Tensor:
    """A relaxed step toward the target, plus the extrapolation of the last move."""
    relaxed = relax(point, target, knobs.get("step_size", 1.0))
    return relaxed + scaled(point - previous, knobs.get("extrapolation", 0.0))
