"""What the relay algorithms share: a unit vector g that starts from ANOMAX."""

from typing import Protocol, TypeVar

from torch import Tensor

from unfold.core import Algorithm
from unfold.relay.baselines import anomax_factors
from unfold.relay.problem import TwoWayRelay


class HasVector(Protocol):
    """A state whose `point` is the g that it stands for."""

    @property
    def point(self) -> Tensor:
        """`[B, n]`, of unit norm."""


S = TypeVar("S", bound=HasVector)


class RelayAlgorithm(Algorithm[TwoWayRelay, S]):
    """An iteration on the reduced problem, whose cost does not depend on the number of antennas."""

    solves = TwoWayRelay

    def first_vector(self, problem: TwoWayRelay, solution: Tensor | None) -> Tensor:
        """The g of the caller's start, or of ANOMAX."""
        if solution is not None:
            return problem.to_vector(solution)
        return problem.to_vector(*anomax_factors(problem))

    def solution(self, problem: TwoWayRelay, state: S) -> Tensor:
        return problem.to_solution(state.point)

    def score(self, problem: TwoWayRelay, state: S) -> Tensor:
        return problem.reduction.forms.rate(state.point)
