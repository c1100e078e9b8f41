"""The sets that a problem's variables lie in. Each method takes members `[B, *shape]`."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from unfold.core import InputError, checks
from unfold.core.checks import Array
from unfold.linalg import abs2, eps, exporting, normalize, safe_divide, safe_sqrt, squared_norm
from unfold.smooth.projections import with_derivative
from unfold.smooth.ranges import norm

_INSIDE = 0.1  # radians: at the rim, the maps of a ball and a box are flat and would hold a start


class Set(ABC):
    """Where one part of a solution lies. A set of your own needs only `project`.

    `LBFGS` moves free real numbers, which `from_free` maps onto the set. By default that map is the
    projection, whose derivative is taken beside the members. A smooth map, with `to_free`, is
    faster if an optimum may lie inside your set.

    Attributes:
        shape: That of one sample's part.
        is_complex: Whether its entries are.
    """

    is_complex = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "project" in vars(cls) and not cls.__module__.startswith("unfold."):
            cls.project = with_derivative(cls.project)  # type: ignore[method-assign, assignment]

    def __init__(self, *shape: int) -> None:
        sizes = map(int, shape) if exporting() else shape  # a trace makes tensors of them
        self.shape = tuple(checks.count(f"a size of {type(self).__name__}", n) for n in sizes)

    @abstractmethod
    def project(self, x: Tensor) -> Tensor:
        """The nearest member."""

    def violation(self, x: Tensor) -> Tensor:
        """The relative distance from the set, `[B]`."""
        nearest = self.project(x)
        return safe_divide(norm(x - nearest), torch.maximum(norm(x), norm(nearest)))

    def random(self, noise: Tensor) -> Tensor:
        """A random member, made of standard Gaussian noise."""
        return self.project(noise)

    def relaxed(self) -> "Set":
        """The continuous set that solvers move in, before `project` rounds their result."""
        return self

    def nudged(self, x: Tensor) -> Tensor:
        """Where to take the gradient of a member."""
        return x

    def radius(self, start: Tensor) -> Tensor:
        """The natural length of a member, `[B]`: by default that of the start, or 1 an entry."""
        length = norm(start)
        return torch.where(length > 0, length, math.sqrt(math.prod(self.shape)))

    def to_free(self, start: Tensor) -> Tensor:
        """Real numbers `[B, n]` of a size near 1, which `from_free` maps to about the start."""
        return self.in_free_units(start, start)

    def in_free_units(self, x: Tensor, start: Tensor) -> Tensor:
        """The free numbers that the default `from_free` maps to the projection of x."""
        return _as_real(x) / self._entry(start)

    def from_free(self, free: Tensor, start: Tensor) -> Tensor:
        """The member that free numbers stand for. The start tells their unit."""
        return self.project(self._as_member(free * self._entry(start)))

    def _entry(self, start: Tensor) -> Tensor:
        return self.radius(start)[:, None] / math.sqrt(math.prod(self.shape))

    def _as_member(self, free: Tensor) -> Tensor:
        entries = torch.complex(*free.chunk(2, 1)) if self.is_complex else free
        return entries.reshape(-1, *self.shape)

    def bounds(self) -> dict[str, Tensor]:
        """Its tensors that have a batch axis, of size 1 if all samples share them."""
        return {}


class Free(Set):
    """Complex entries without a constraint."""

    def project(self, x: Tensor) -> Tensor:
        return x


class Ball(Set):
    """Complex entries whose squared norm is at most `power`.

    Args:
        *shape: That of one sample's part.
        power: A number, a list with one for each ball, or a tensor with the batch axis first.
        each: There is one ball for each index of the first so many axes.
    """

    def __init__(self, *shape: int, power: Array = 1.0, each: int = 0) -> None:
        super().__init__(*shape)
        if checks.count("each", each, least=0) > len(shape):
            raise InputError(f"each={each} is more than the {len(shape)} axes of this Ball")
        self.count = math.prod(self.shape[:each])
        self.power = checked_bound("power", power, self.shape[:each])
        checks.require(self.power >= 0, "the power of a Ball must not be negative")

    def bounds(self) -> dict[str, Tensor]:
        return {"power": self.power}

    def _rows(self, x: Tensor) -> Tensor:
        """A member as `[B, ball, entry]`."""
        return x.reshape(-1, self.count, math.prod(self.shape) // self.count)

    def _from_rows(self, rows: Tensor) -> Tensor:
        return rows.reshape(-1, *self.shape)

    def _root(self, like: Tensor) -> Tensor:
        """√power, `[B, ball, 1]` or `[1, ball, 1]`."""
        wider = torch.promote_types(self.power.dtype, like.real.dtype)
        return safe_sqrt(self.power.to(wider)).to(like.real)[..., None].flatten(1)[..., None]

    def project(self, x: Tensor) -> Tensor:
        rows, root = self._rows(x), self._root(x)
        fill = squared_norm(safe_divide(rows, root))[..., None]
        return self._from_rows(rows * (fill.clamp_min(1).rsqrt() * (root > 0)))

    def violation(self, x: Tensor) -> Tensor:
        root = self._root(x)
        rows = self._rows(x) * root.clamp_min(torch.finfo(root.dtype).tiny).reciprocal()
        return (squared_norm(rows) - root[..., 0].sign()).amax(1)

    def random(self, noise: Tensor) -> Tensor:
        """A random member that spends the power."""
        rows = self._rows(noise)
        return self._from_rows(normalize(rows) * self._root(noise))

    def radius(self, start: Tensor) -> Tensor:
        return norm(self._root(start)) * torch.ones_like(norm(start))

    def to_free(self, start: Tensor) -> Tensor:
        rows = safe_divide(self._rows(start), self._root(start))
        height = (1 - squared_norm(rows)).clamp_min(_INSIDE**2).sqrt()[..., None]
        sphere = torch.cat([rows.real, rows.imag, height], 2)
        return sphere.flatten(1) * math.sqrt(int(rows.shape[2]))

    def from_free(self, free: Tensor, start: Tensor) -> Tensor:
        """The shadow of a sphere with one more dimension: x = √power · z / ‖(z, height)‖."""
        sphere = torch.unflatten(free, 1, (self.count, -1))
        shadow = normalize(sphere)[..., :-1] * self._root(free)
        return self._from_rows(torch.complex(*shadow.chunk(2, 2)))


class GroupBalls(Ball):
    """Precoders `[cell, user, tx, stream]`, with a ball for each of a station's groups."""

    def __init__(self, shape: tuple[int, ...], power: Tensor) -> None:
        cells, users, tx, streams = map(int, shape)
        groups = int(power.shape[2])
        super().__init__(cells, groups, users, tx // groups, streams, power=power, each=2)
        self.by_group, self.shape = self.shape, (cells, users, tx, streams)

    def _rows(self, x: Tensor) -> Tensor:
        by_group = torch.unflatten(x, 3, (self.by_group[1], -1)).transpose(2, 3)
        return by_group.flatten(3).flatten(1, 2)

    def _from_rows(self, rows: Tensor) -> Tensor:
        return rows.reshape(-1, *self.by_group).transpose(2, 3).flatten(3, 4)


class Phases(Set):
    """Complex entries of modulus 1.

    Args:
        *shape: That of one sample's part.
        bits: Allow only the 2^bits roots of unity. Solvers move continuous phases and round them.
            Training takes the rounding for the identity.
        mask: True where there is an entry, broadcast to the shape. The others are 0.
    """

    def __init__(self, *shape: int, bits: int | None = None, mask: Array = None) -> None:
        super().__init__(*shape)
        self.bits = None if bits is None else checks.count("bits", bits)
        self.mask = None if mask is None else checks.as_tensor("mask", mask) != 0
        if self.mask is not None:
            batch = -1 if self.mask.ndim > len(shape) else 1
            self.mask = _broadcast("mask", self.mask, (batch, *self.shape))

    def bounds(self) -> dict[str, Tensor]:
        return {} if self.mask is None else {"mask": self.mask}

    def masked(self, x: Tensor) -> Tensor:
        """X with zeros outside the mask."""
        return x if self.mask is None else x * self.mask.to(x.device)

    def project(self, x: Tensor) -> Tensor:
        modulus = safe_sqrt(abs2(x))
        unit = safe_divide(x, modulus) + (modulus == 0).to(modulus.dtype)
        if self.bits is not None:
            spacing = 2 * math.pi / 2**self.bits
            rounded = phasor((unit.detach().angle() / spacing).round() * spacing)
            unit = rounded + (unit - unit.detach())
        return self.masked(unit)

    def violation(self, x: Tensor) -> Tensor:
        return (x - self.project(x)).abs()[..., None].flatten(1).amax(1)

    def relaxed(self) -> Set:
        return self if self.bits is None else Phases(*self.shape, mask=self.mask)

    def to_free(self, start: Tensor) -> Tensor:
        return (start + (start == 0).to(start.dtype)).angle()[..., None].flatten(1)

    def from_free(self, free: Tensor, start: Tensor) -> Tensor:
        return self.masked(phasor(free).reshape(-1, *self.shape))


class Box(Set):
    """Real entries from `low` to `high`.

    Each bound is a number, a list that broadcasts to the shape, or a tensor with the batch axis
    first.
    """

    is_complex = False

    def __init__(self, *shape: int, low: Array = 0.0, high: Array = 1.0) -> None:
        if not all(hasattr(size, "__index__") and size > 0 for size in shape):
            raise InputError(f"a Box takes its sizes, and then low= and high=; got {shape}")
        super().__init__(*shape)
        self.low, self.high = (
            checked_bound("low", low, self.shape),
            checked_bound("high", high, self.shape),
        )
        checks.require(self.low.cpu() <= self.high.cpu(), "a Box's low must not be above its high")

    def bounds(self) -> dict[str, Tensor]:
        return {"low": self.low, "high": self.high}

    def _half_width(self, like: Tensor) -> Tensor:
        return (self.high.to(like) - self.low.to(like)) / 2

    def _at(self, place: Tensor) -> Tensor:
        """The member at places from −1 to 1. Rounding must not take it outside."""
        return self.project(self.low.to(place) + (1 + place) * self._half_width(place))

    def project(self, x: Tensor) -> Tensor:
        low, high = self.low.to(x), self.high.to(x)
        return torch.where(x < low, low, torch.where(x > high, high, x))

    def violation(self, x: Tensor) -> Tensor:
        width = 2 * self._half_width(x)
        beyond = (x - self.project(x)).abs() / torch.where(width > 0, width, 1.0)
        return beyond[..., None].flatten(1).amax(1)

    def nudged(self, x: Tensor) -> Tensor:
        """Just above `low`, where the root of a power has no gradient."""
        return torch.maximum(x, self.low.to(x) + eps(x) * self._half_width(x))

    def random(self, noise: Tensor) -> Tensor:
        """A uniform member."""
        return self._at((noise / math.sqrt(2)).erf())

    def radius(self, start: Tensor) -> Tensor:
        return norm(self._half_width(start).expand_as(start))

    def to_free(self, start: Tensor) -> Tensor:
        place = safe_divide(start - self.low.to(start), self._half_width(start)) - 1
        sine = place.clamp(-math.cos(_INSIDE), math.cos(_INSIDE))
        return (sine * (1 - sine.square()).rsqrt()).atan()[..., None].flatten(1)

    def from_free(self, free: Tensor, start: Tensor) -> Tensor:
        """The middle, plus half the width times sin z."""
        place = free.sin().reshape(-1, *self.shape)
        return self.low.to(place) + (1 + place) * self._half_width(place)


def phasor(angle: Tensor) -> Tensor:
    """e^(j angle)."""
    return torch.complex(angle.cos(), angle.sin())


def _as_real(x: Tensor) -> Tensor:
    flat = x[..., None].flatten(1)
    return torch.cat([flat.real, flat.imag], 1) if x.is_complex() else flat


def checked_bound(name: str, value: Array, shape: tuple[int, ...]) -> Tensor:
    """A real bound as `[B, *shape]`, or as `[1, *shape]` if all samples share it."""
    bound = checks.real(name, value)
    if isinstance(value, Tensor) and value.ndim:
        trailing = [None] * (1 + len(shape) - bound.ndim)
        bound = _broadcast(name, bound[..., *trailing], (-1, *shape))
    else:
        bound = _broadcast(name, bound.double(), (1, *shape))
    checks.require(bound.isfinite(), f"{name} holds NaN or infinity")
    return bound


def _broadcast(name: str, x: Tensor, shape: tuple[int, ...]) -> Tensor:
    try:
        return x.expand(shape)
    except RuntimeError:
        wanted = ", ".join("B" if size == -1 else str(size) for size in shape)
        message = f"{name} must broadcast to shape [{wanted}]; got {list(x.shape)}"
        raise InputError(message) from None
