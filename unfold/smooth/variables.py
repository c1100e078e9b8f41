"""A problem whose solution has named parts, each in a set. `GradientAscent` and `LBFGS` take it."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

import torch
from torch import Tensor

from unfold.core import InputError, Problem
from unfold.core.checks import Array, a_kind
from unfold.core.problem import checked_part
from unfold.smooth.sets import Set

Parts = dict[str, Tensor]
"""The parts of a solution by name, each `[B, *shape]`."""


class VariableProblem(Problem):
    """What `SmoothProblem`, `Beamforming` and `Downlink` have in common.

    A solution of one part is that part. Several parts are flattened and joined in their order,
    `[B, entry]`. A real part beside a complex one has an imaginary part of 0.
    """

    @abstractmethod
    def variables(self) -> Mapping[str, Set]:
        """The set of each part, by name."""

    @abstractmethod
    def default_start(self) -> Tensor:
        """A feasible solution to start from."""

    def relaxed_objective(self, parts: Parts) -> Tensor:
        """The objective `[B]` of parts that lie in their relaxed sets."""
        return self.objective(self.join_parts(parts))

    def relaxed_constraints(self, parts: Parts) -> Tensor:
        """The same for `compute_constraints`."""
        return self.compute_constraints(self.join_parts(parts))

    def outside_the_sets(self, solution: Tensor) -> Tensor:
        """The part of the violation that `project` removes."""
        return self.compute_violation(solution)

    def off_the_rim(self, parts: Parts) -> Parts:
        """A start, moved inside any joint constraint: on its rim, rounding picks the gradient."""
        return parts

    @cached_property
    def variable_sets(self) -> dict[str, Set]:
        """The `variables`, checked."""
        sets = self.variables()
        members = sets.values() if isinstance(sets, Mapping) else ()
        if not members or not all(isinstance(x, Set) for x in members):
            raise InputError(
                f"{type(self).__name__}.variables must return a dict of sets, such as "
                f'{{"precoder": unfold.Ball(4, 4)}}; got {sets!r:.60}'
            )
        return dict(sets)

    def split_parts(self, solution: Tensor) -> Parts:
        """`unpack` without the checks."""
        if len(self.variable_sets) == 1:
            return dict.fromkeys(self.variable_sets, solution)
        pieces = solution.split([math.prod(each.shape) for each in self.variable_sets.values()], 1)
        return {
            name: (piece if each.is_complex else piece.real).reshape(-1, *each.shape)
            for (name, each), piece in zip(self.variable_sets.items(), pieces, strict=True)
        }

    def join_parts(self, parts: Mapping[str, Tensor]) -> Tensor:
        """`pack` without the checks."""
        pieces = [parts[name].to(self.solution_dtype) for name in self.variable_sets]
        if len(pieces) == 1:
            return pieces[0]
        return torch.cat([piece[..., None].flatten(1) for piece in pieces], 1)

    def unpack(self, solution: Array) -> Parts:
        """The parts of a solution, by name."""
        return self.split_parts(self.as_solution(solution))

    def pack(self, /, **parts: Array) -> Tensor:
        """The solution that has these parts."""
        if set(parts) != set(names := list(self.variable_sets)):
            raise InputError(
                f"a solution of {a_kind(self)} has the parts {', '.join(names)}; "
                f"got {', '.join(parts) or 'none'}"
            )
        checked = {}
        for name, each in self.variable_sets.items():
            dtype = self.dtype.to_complex() if each.is_complex else self.dtype.to_real()
            checked[name] = checked_part(self, name, parts[name], each.shape, dtype)
        return self.join_parts(checked)

    def as_solution(self, value: Array, name: str = "solution") -> Tensor:
        if isinstance(value, Mapping):
            return self.pack(**value)
        return super().as_solution(value, name)
