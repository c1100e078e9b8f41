"""The base of all problems: an immutable batch of tensors."""

import contextlib
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from unfold.core import checks
from unfold.core.checks import Array, InputError, a_kind
from unfold.linalg import choose, eps, in_precision, map_tensors, safe_divide, squared_norm

T = TypeVar("T")

_BLOCK_BYTES = 24_000_000  # what a CPU's last cache holds beside the iterates


class derived(Generic[T]):  # noqa: N801 (a decorator, named like `property`)
    """A property of batch-first tensors that a problem computes once and slices with itself."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, problem: "Problem | None", owner: type) -> T:
        if problem is None:
            return cast(T, self)
        if not problem._may_keep():
            return self.compute(problem)
        name = self.compute.__name__
        if name not in problem._derived:
            # What is made in inference mode could not be trained on later.
            inference = torch.is_inference_mode_enabled()
            with torch.inference_mode(False) if inference else contextlib.nullcontext():
                problem._derived[name] = self.compute(problem)
        return cast(T, problem._derived[name])


class Problem(ABC):
    """An immutable batch of tensors, checked once when it is built. The batch axis comes first.

    A subclass names its tensors in `arguments` and its other settings in `settings`. Its
    constructor checks them and passes them to `store_arguments`. It then defines `solution_shape`,
    `compute_objective`, `compute_violation` and `project`. Arguments that describe an estimate,
    and that a true channel lacks, are listed in `about_the_estimate`.

    A subclass of another problem says in `changes_objective` whether its objective is another.
    If so, solvers do not trust their shortcuts to a score, and it has no bounds or pretrained
    networks. Each class speaks for itself alone.

    A class whose own objective must not rank methods says in `needs_truth` what to do instead.
    `working_set` is how many times the size of its tensors its solvers work on.
    """

    arguments: ClassVar[tuple[str, ...]]
    settings: ClassVar[tuple[str, ...]] = ()
    about_the_estimate: ClassVar[tuple[str, ...]] = ()
    changes_objective: ClassVar[bool] = False
    needs_truth: ClassVar[str] = ""
    working_set: ClassVar[int] = 1
    has_constraints: ClassVar[bool] = False  # beside its sets: see `compute_constraints`
    constraint_tolerance: float = 1e-4
    _derived: dict[str, Any]
    _blocks: list[Self]
    _scratch: bool
    _tried: dict[object, int]  # how many samples each trial of a user's code has seen

    @classmethod
    def has_objective_of(cls, base: type) -> bool:
        """Whether no class between a base and this one `changes_objective`."""
        between = (each for each in cls.__mro__ if not issubclass(base, each))
        return not any(vars(each).get("changes_objective") for each in between)

    def store_arguments(self, *values: object, scratch: bool = False) -> None:
        """Keep the tensors of `arguments` and then the values of `settings`, as attributes."""
        names = (*self.arguments, *self.settings)
        if len(values) != len(names):
            raise InputError(
                f"{type(self).__name__}.store_arguments takes one value for each of its arguments "
                f"and settings ({', '.join(names)}), in that order; got {len(values)}"
            )
        vars(self).update(zip(names, values, strict=True))
        vars(self).update(_derived={}, _blocks=[], _scratch=scratch, _tried={})

    def _store_setting(self, name: str, value: object) -> None:
        """Keep one more while a problem is built. An optional one at its default is left out."""
        if name in type(self).settings or value is not getattr(type(self), name, None):
            vars(self).update({name: value}, settings=tuple(dict.fromkeys([*self.settings, name])))
        elif name in self.settings:
            del vars(self)[name], vars(self)["settings"]

    def _with_setting(self, name: str, value: object) -> Self:
        """A copy with another setting, which has yet to pass its trials."""
        other = self.with_tensors(self.tensors())
        other._store_setting(name, value)
        vars(other)["_tried"] = {}
        return other

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{a_kind(self)} is immutable; build another to set {name}")

    @property
    @abstractmethod
    def solution_shape(self) -> tuple[int, ...]:
        """The shape of one sample's solution."""

    @property
    def solution_dtype(self) -> torch.dtype:
        """The type of a solution: by default that of the first tensor."""
        return self.dtype

    @abstractmethod
    def compute_objective(self, solution: Tensor) -> Tensor:
        """The objective `[B]` of a solution whose shape and type have been checked."""

    @abstractmethod
    def compute_violation(self, solution: Tensor) -> Tensor:
        """Its largest relative excess over a constraint, `[B]`. Negative values count as 0."""

    @abstractmethod
    def project(self, solution: Tensor) -> Tensor:
        """A feasible solution near the given one, which is unchanged if it is feasible."""

    def compute_constraints(self, solution: Tensor) -> Tensor:
        """If it `has_constraints` that `project` cannot keep: their values `[B, n]`, met at 0."""
        raise NotImplementedError

    def distance(self, solution: Tensor, target: Tensor) -> Tensor:
        """The dimensionless squared distance `[B]` that the imitation loss minimizes.

        The built-in problems override it to ignore phases and stream rotations.
        """
        solution, target = solution.reshape(len(self), -1), target.reshape(len(self), -1)
        return safe_divide(squared_norm(solution - target), squared_norm(target))

    def objective(self, solution: Array) -> Tensor:
        """What is maximized, `[B]`. Rates are in bit/s/Hz."""
        return per_sample(self, self.compute_objective(self.as_solution(solution)))

    def violation(self, solution: Array) -> Tensor:
        """The largest relative excess over a constraint, `[B]`: 0 when feasible."""
        return self.compute_violation(self.as_solution(solution)).clamp_min(0)

    def as_solution(self, value: Array, name: str = "solution") -> Tensor:
        """An array as a solution in this problem's precision, with its shape checked."""
        return checked_part(self, name, value, self.solution_shape, self.solution_dtype)

    def random_solution(self, seed: int = 0) -> Tensor:
        """A random start that spends the budget."""
        generator = torch.Generator().manual_seed(seed)
        shape = (len(self), *self.solution_shape)
        noise = torch.randn(shape, dtype=self.solution_dtype, generator=generator)
        return self.spend_budget(noise.to(self.device))

    def seeded_solution(self, seed: int = 0) -> Tensor:
        """The same from one draw, whatever the batch and the precision. An export holds it."""
        shape, dtype = [int(size) for size in self.solution_shape], self.solution_dtype
        draws = np.random.default_rng(seed).standard_normal((2, 1, *shape))
        noise = torch.tensor((draws[0] + 1j * draws[1]) / 2**0.5 if dtype.is_complex else draws[0])
        batch = self.tensors()[0].shape[0]
        return self.spend_budget(noise.to(self.device, dtype).expand(batch, *shape))

    def spend_budget(self, noise: Tensor) -> Tensor:
        """Gaussian noise as a feasible solution at full power."""
        return self.project(noise)

    def other_starts(self, count: int) -> list[Tensor]:
        """Feasible solutions that lead to other optima than the default start, the best first."""
        raise InputError(f"starts must be 1: {a_kind(self)} offers no other start")

    def snr(self) -> Tensor | None:
        """Each link's SNR `[B, ...]` at full power and without array gain, if there are links."""
        return None

    def tensors(self) -> tuple[Tensor, ...]:
        """The problem's tensors in argument order: the inputs of an exported network."""
        return tuple(getattr(self, name) for name in self.arguments)

    def with_tensors(self, tensors: Sequence[Tensor], *, scratch: bool = False) -> Self:
        """A problem with the same settings and other tensors, which are not checked."""
        other = object.__new__(type(self))
        if "settings" in vars(self):  # it has an optional one, such as a utility
            vars(other)["settings"] = self.settings
        other.store_arguments(
            *tensors, *(getattr(self, name) for name in self.settings), scratch=scratch
        )
        vars(other)["_tried"] = vars(self).setdefault("_tried", {})
        return other

    def for_one_pass(self) -> Self:
        """This problem, or a copy whose derived tensors may belong to one autograd graph."""
        return self if self._may_keep() else self.with_tensors(self.tensors(), scratch=True)

    def blocks(self) -> list[Self]:
        """The batch in consecutive parts that fit a CPU's cache through all their iterations."""
        nbytes = self.working_set * sum(tensor.nbytes for tensor in self.tensors())
        count = min(len(self), -(-nbytes // _BLOCK_BYTES))
        if count <= 1 or self.device.type != "cpu":
            return [self]
        if not self._blocks:
            size = -(-len(self) // count)
            self._blocks.extend(self[first : first + size] for first in range(0, len(self), size))
        return self._blocks

    def _may_keep(self) -> bool:
        return self._scratch or not any(tensor.requires_grad for tensor in self.tensors())

    @property
    def dtype(self) -> torch.dtype:
        """The type of the first tensor: complex64 or complex128 in the built-in problems."""
        return self.tensors()[0].dtype

    @property
    def device(self) -> torch.device:
        """Where the tensors are."""
        return self.tensors()[0].device

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """The problem on another device or in another precision; see `torch.Tensor.to`."""
        like = torch.empty(0, dtype=self.dtype, device=self.device).to(*args, **kwargs)
        if like.dtype not in (torch.float32, torch.float64, torch.complex64, torch.complex128):
            raise InputError(f"dtype must be complex64 or complex128; got {like.dtype}")
        moved = [in_precision(x, like.dtype).to(like.device) for x in self.tensors()]
        return self if all(map(operator.is_, moved, self.tensors())) else self.with_tensors(moved)

    def __len__(self) -> int:
        return len(self.tensors()[0])

    def __getitem__(self, index: int | slice | Array) -> Self:
        """Some of the samples. An integer gives a batch of one."""
        if not isinstance(index, slice):
            index = torch.arange(len(self), device=self.device)[index].reshape(-1)
        return self._mapped(lambda x: x[index])

    def repeated(self, count: int) -> Self:
        """Each sample `count` times in a row."""
        if count == 1:
            return self
        return self._mapped(lambda x: torch.stack([x] * count, 1).flatten(0, 1))

    def _mapped(self, change: Callable[[Tensor], Tensor]) -> Self:
        other = self.with_tensors([change(x) for x in self.tensors()], scratch=self._scratch)
        other._derived.update({name: map_tensors(change, x) for name, x in self._derived.items()})
        return other

    def __repr__(self) -> str:
        shape = list(self.tensors()[0].shape)
        settings = "".join(f", {name}={getattr(self, name)}" for name in self.settings)
        return f"{type(self).__name__}({self.arguments[0]}={shape}{settings}, {self.dtype})"


def per_sample(problem: Problem, value: object, method: str = "compute_objective") -> Tensor:
    """The result of a problem's method, which must be a real value for each sample."""
    shape = problem.tensors()[0].shape[:1]  # unlike len(), this stays free in an export
    if not isinstance(value, Tensor) or value.shape != shape or value.is_complex():
        got = f"{value.dtype} {list(value.shape)}" if isinstance(value, Tensor) else type(value)
        raise InputError(
            f"{type(problem).__name__}.{method} must return a real value for each sample, "
            f"{list(shape)}; got {got}"
        )
    return value


def checked_part(problem: Problem, name: str, value: Array, shape: Any, dtype: Any) -> Tensor:
    """A solution or a part, which must be `[B, *shape]`, in a type and on the problem's device."""
    tensor = checks.as_tensor(name, value) if dtype.is_complex else checks.real(name, value)
    if list(tensor.shape) != (shape := [problem.tensors()[0].shape[0], *shape]):
        raise InputError(f"{name} must have shape {shape}; got {list(tensor.shape)}")
    return tensor.to(problem.device, dtype)


def feasible(problem: Problem, solution: Tensor) -> tuple[Tensor, Tensor]:
    """The solution, projected where it violates a constraint beyond rounding, and the violation."""
    violation = problem.violation(solution.detach())
    outside = violation > 32 * eps(violation)
    if outside.any():
        solution = choose(outside, problem.project(solution), solution)
    return solution, violation


def excess(used: Tensor, limit: Tensor) -> Tensor:
    """The largest relative excess `[B]` of `used [B, n]` over its limits."""
    return ((used - limit) / limit.clamp_min(torch.finfo(limit.dtype).tiny)).amax(1)
