"""A problem that is written as its variables and one objective."""

import functools
import keyword
import math
from abc import abstractmethod
from collections.abc import Mapping
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Any, ClassVar, Self

import torch
from torch import Tensor

from unfold.core import InputError, checks
from unfold.core.checks import Array, a_kind
from unfold.core.constraints import shortfall
from unfold.core.content import is_library
from unfold.core.problem import per_sample
from unfold.linalg import exporting, safe_divide
from unfold.smooth.ranges import norm
from unfold.smooth.trial import once, try_out
from unfold.smooth.variables import Parts, VariableProblem

_INSIDE = 0.999  # far enough from a kink that no rounding error reaches it
_MAY_BE_ARGUMENTS = ("snr", "distance")  # unfold calls these two methods through the class


class SmoothProblem(VariableProblem):
    """Write `axes`, `variables` and `objective_of`, and the rest of unfold works on the problem.

    The constructor takes the arguments of `axes`, in that order or by name, and checks them.

    Attributes:
        axes: The names of each argument's axes after the batch, such as `"user tx"`. Axes of one
            name have one size. An argument is complex, unless its axes are `""`: that is one real
            number for each sample.
        settings: The names of further arguments that are plain values, such as a count. A class
            attribute with the name of an argument or a setting is its default.
        constraint_tolerance: How far below 0 an entry of `constraints_of` may lie.
    """

    axes: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        axes = cls.axes
        if not isinstance(axes, Mapping) or not all(isinstance(x, str) for x in axes.values()):
            raise InputError(f'{cls.__name__}.axes must be like {{"channel": "user tx"}}')
        if isinstance(cls.settings, str):
            raise InputError(f'{cls.__name__}.settings must be a tuple, like ("bits",)')
        for name in axes:
            taken = hasattr(SmoothProblem, str(name)) and name not in _MAY_BE_ARGUMENTS
            if taken or not str(name).isidentifier() or keyword.iskeyword(name):
                raise InputError(f"{cls.__name__}.axes: {name!r} cannot name an argument")
        cls.arguments = tuple(axes)
        cls.has_constraints = cls.constraints_of is not SmoothProblem.constraints_of
        is_generic = cls.__init__ is SmoothProblem.__init__
        cls.__signature__ = cls._signature() if is_generic else None  # type: ignore[attr-defined]

    @classmethod
    def _signature(cls) -> Signature:
        """The arguments and then the settings. A class attribute of its name is one's default."""
        parameters = []
        for name in (*cls.arguments, *cls.settings):
            default = getattr(cls, name, Parameter.empty)
            default = Parameter.empty if callable(default) else default
            parameters.append(Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=default))
        return Signature(parameters, __validate_parameters__=False)

    def __init__(self, *values: Any, **named: Any) -> None:
        name, names = type(self).__name__, (*self.arguments, *self.settings)
        if not self.axes:
            raise InputError(f'{name} needs axes, such as axes = {{"channel": "user tx"}}')
        try:
            given = self._signature().bind(*values, **named)
        except TypeError as error:
            raise InputError(f"{name} takes {', '.join(names)}: {error}") from None
        given.apply_defaults()
        settings = [given.arguments[setting] for setting in self.settings]
        self.store_arguments(*self._checked(given.arguments), *settings)
        if not exporting():
            self._check_bounds()

    def _checked(self, given: Mapping[str, Array]) -> list[Tensor]:
        tensors: dict[str, Tensor] = {}
        sizes: dict[str, int] = {}
        like = None
        for name, axes in self.axes.items():
            if axes.split():
                known = {axis: sizes[axis] for axis in ("B", *axes.split()) if axis in sizes}
                like = tensors[name] = checks.data(name, given[name], f"B {axes}", like, **known)
                sizes |= zip(("B", *axes.split()), like.shape, strict=True)
        numbers = {key: checks.real(key, given[key]) for key in self.axes if key not in tensors}
        for name, value in numbers.items():
            if like is None:  # there are only numbers, so the longest tells the batch
                like = checks.data(name, max(numbers.values(), key=Tensor.numel).reshape(-1), "B")
            tensors[name] = checks.amounts(name, value, like, signed=True)
        return [tensors[name] for name in self.axes]

    def _check_bounds(self) -> None:
        """A bound with a batch axis must follow the batch, or samples would get each other's."""
        probe = self[[0] * (3 if len(self) == 2 else 2)]
        for name, whole in self.variable_sets.items():
            for bound, value in whole.bounds().items():
                counts = len(value), len(probe.variable_sets[name].bounds()[bound])
                if counts not in ((1, 1), (len(self), len(probe))):
                    raise InputError(
                        f"the {bound} of {name} is a tensor, so it must have the batch axis first "
                        "and come from the problem's arguments. Give a constant as a list."
                    )

    @property
    def sizes(self) -> dict[str, int]:
        """The size of each axis, by its name."""
        return {
            axis: int(size)
            for name, axes in self.axes.items()
            for axis, size in zip(axes.split(), getattr(self, name).shape[1:], strict=True)
        }

    if TYPE_CHECKING:
        objective_of: Any
        project_jointly: Any
        constraints_of: Any

        def __getattr__(self, name: str) -> Tensor: ...  # the arguments
    else:

        @abstractmethod
        def objective_of(self, **parts: Tensor) -> Tensor:
            """What is maximized, `[B]`, from the parts by name. Autograd differentiates it."""

        def project_jointly(self, **parts: Tensor) -> Mapping[str, Tensor]:
            """The parts that must change to meet a constraint that couples them.

            It follows the projection of each part, must keep each in its set, and leaves feasible
            parts as they are. Solvers differentiate through it.
            """
            return {}

        def constraints_of(self, **parts: Tensor) -> Mapping[str, Tensor]:
            """What no projection can keep: real arrays `[B, ...]` by name, each entry at least 0.

            Make them relative, as in `sinr / target - 1`.
            """
            return {}

    def initial(self) -> Mapping[str, Array] | None:
        """The default start, as a dict of some or all parts. The others are seeded."""
        return None

    @property
    def solution_shape(self) -> tuple[int, ...]:
        shapes = [each.shape for each in self.variable_sets.values()]
        return shapes[0] if len(shapes) == 1 else (sum(map(math.prod, shapes)),)

    @property
    def solution_dtype(self) -> torch.dtype:
        is_complex = any(each.is_complex for each in self.variable_sets.values())
        return self.dtype.to_complex() if is_complex else self.dtype.to_real()

    def default_start(self) -> Tensor:
        given = self.initial()
        if given is None:
            return self.seeded_solution()
        if isinstance(given, Mapping) and set(given) < set(self.variable_sets):
            given = {**self.split_parts(self.seeded_solution()), **given}
        start = self.as_solution(given, f"the result of {type(self).__name__}.initial")
        checks.require(start.isfinite(), f"{type(self).__name__}.initial gives NaN or infinity")
        return self.project(start)

    def other_starts(self, count: int) -> list[Tensor]:
        """Seeded ones, the same for all samples."""
        return [self.seeded_solution(seed) for seed in range(1, count + 1)]

    def spend_budget(self, noise: Tensor) -> Tensor:
        parts = self.split_parts(noise)
        for name, each in self.variable_sets.items():
            is_half = noise.is_complex() and not each.is_complex  # of the variance
            parts[name] = each.random(parts[name] * math.sqrt(2) if is_half else parts[name])
        return self.join_parts(self._coupled(parts))

    def _coupled(self, parts: Parts) -> Parts:
        return parts | self._changed_jointly(parts)

    def _changed_jointly(self, parts: Parts) -> Parts:
        changed = self.project_jointly(**parts)
        if not isinstance(changed, Mapping) or not set(changed) <= set(parts):
            raise InputError(
                f"{type(self).__name__}.project_jointly must return a dict of some of the parts "
                f"{', '.join(parts)}; got {changed!r:.60}"
            )
        return dict(changed)

    def off_the_rim(self, parts: Parts) -> Parts:
        sets, coupled = self.variable_sets, self._changed_jointly(parts)
        return parts | {n: sets[n].relaxed().project(_INSIDE * parts[n]) for n in coupled}

    def for_one_pass(self) -> Self:
        problem = super().for_one_pass()
        if not all(is_library(type(x)) for x in (self, *map(vars(self).get, self.settings))):
            once(try_out, self)
        return problem

    def relaxed_objective(self, parts: Parts) -> Tensor:
        hooks = ("objective", "compute_objective")
        if any(getattr(type(self), x) is not getattr(SmoothProblem, x) for x in hooks):
            return super().relaxed_objective(self._coupled(parts))
        return per_sample(self, self.objective_of(**self._coupled(parts)), "objective_of")

    def compute_objective(self, solution: Tensor) -> Tensor:
        return per_sample(self, self.objective_of(**self.split_parts(solution)), "objective_of")

    def relaxed_constraints(self, parts: Parts) -> Tensor:
        return self._constraints(self._coupled(parts))

    def compute_constraints(self, solution: Tensor) -> Tensor:
        return self._constraints(self.split_parts(solution))

    def _constraints(self, parts: Parts) -> Tensor:
        found, where = self.constraints_of(**parts), f"{type(self).__name__}.constraints_of"
        if not isinstance(found, Mapping):
            raise InputError(f'{where} must return a dict, like {{"sinr": …}}; got {a_kind(found)}')
        first = self.tensors()[0]
        for name, x in found.items():
            if not (
                isinstance(x, Tensor) and x.is_floating_point() and x.shape[:1] == first.shape[:1]
            ):
                got = f"{x.dtype} {list(x.shape)}" if isinstance(x, Tensor) else a_kind(x)
                raise InputError(
                    f"{where}: {name!r} must be real numbers with the batch axis first, "
                    f"[{len(first)}, ...]; got {got}"
                )
        met = [torch.ones_like(first.real[..., None].flatten(1)[:, :1])]  # if there is none
        return torch.cat([x[..., None].flatten(1).to(met[0]) for x in found.values()] or met, 1)

    def compute_violation(self, solution: Tensor) -> Tensor:
        excess = self.outside_the_sets(solution)
        return excess.maximum(shortfall(self, solution)) if self.has_constraints else excess

    def outside_the_sets(self, solution: Tensor) -> Tensor:
        parts = self.split_parts(solution)
        excess = [each.violation(parts[name]) for name, each in self.variable_sets.items()]
        for name, moved in self._changed_jointly(parts).items():
            size = torch.maximum(norm(moved), norm(parts[name]))
            excess.append(safe_divide(norm(parts[name] - moved), size))
        return functools.reduce(torch.maximum, excess)

    def project(self, solution: Array) -> Tensor:
        parts, sets = self.unpack(solution), self.variable_sets
        return self.join_parts(self._coupled({n: sets[n].project(x) for n, x in parts.items()}))

    def __repr__(self) -> str:
        sizes = [f"B={len(self)}", *(f"{axis}={size}" for axis, size in self.sizes.items())]
        settings = [f"{name}={getattr(self, name)}" for name in self.settings]
        return f"{type(self).__name__}({', '.join([*sizes, *settings])}, {self.dtype})"
