"""What training minimizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from unfold.core import InputError, Problem, checks
from unfold.data.teacher import Answer

LossFunction = Callable[[Any, Tensor], Tensor]
"""From a problem and a feasible solution to each sample's loss, `[B]`."""

NAMES = ("imitation", "gap", "objective", "log_objective", "asinh_objective")
NO_TEACHER = (
    "the imitation loss needs a teacher to imitate, and there is none. Give one, as in "
    'teacher=unfold.WMMSE(), or use loss="objective".'
)


@dataclass(frozen=True)
class Loss:
    """A loss, after an optional first phase of imitation.

    Attributes:
        name: `imitation` is the problem's distance to the teacher's solution. `gap` is the
            shortfall against the teacher's objective, which turns negative when the network passes
            it. `objective` is minus the objective: the gradient of `gap`, without a teacher.
            `log_objective` is minus its logarithm, so that a percent counts the same in every
            sample. `asinh_objective` does the same for an objective of either sign that is larger
            than about 1. A function of the problem and the solution is a loss of your own.
        imitate_first: The share of the steps that imitate before that.
        earlier_layers: The weight of the same loss at an `Unrolled`'s earlier layers, in all.
            It keeps each layer's objective meaningful, which `prune_after` relies on.
    """

    name: str | LossFunction = "gap"
    imitate_first: float = 0.1
    earlier_layers: float = 0.0

    def __post_init__(self) -> None:
        if not callable(self.name):
            checks.one_of("loss.name", self.name, NAMES)
        scored = self.name in NAMES and self.name != "imitation" and not self.imitate_first
        if checks.number("loss.earlier_layers", self.earlier_layers, least=0) and not scored:
            raise InputError(
                "loss.earlier_layers needs a loss of the objective alone, with imitate_first=0"
            )
        if checks.number("loss.imitate_first", self.imitate_first, least=0) > 1:
            raise InputError(f"loss.imitate_first must be at most 1; got {self.imitate_first}")

    @classmethod
    def of(cls, loss: "str | LossFunction | Loss") -> "Loss":
        """The loss of a name, as `loss=` has them in the commands, or of a function."""
        if isinstance(loss, Loss):
            return loss
        if not callable(loss):
            checks.one_of("loss", loss, ("imitation_then_gap", *NAMES))
        return cls() if loss == "imitation_then_gap" else cls(loss, 0.0)

    @property
    def needs_teacher(self) -> bool:
        """Whether any phase looks at a teacher."""
        return self.name in ("imitation", "gap") or self.imitate_first > 0

    def scale(self, loss: float, objective: float) -> float:
        """The change of a mean loss that is worth 100%, given that mean and the objective's."""
        if self.name == "log_objective" or (self.name == "asinh_objective" and abs(loss) > 1e-3):
            return 1.0  # a logarithm, which asinh is not for a tiny objective
        by_objective = self.name in ("gap", "objective") and not math.isnan(objective)
        return abs(objective if by_objective else loss)

    def __call__(
        self,
        problem: Problem,
        solution: Tensor,
        objective: Tensor,
        answer: Answer | None,
        progress: float = 1.0,
    ) -> Tensor:
        """The loss of each sample, `[B]`, when a share `progress` of the steps is done."""
        if answer is not None and (self.name == "imitation" or progress < self.imitate_first):
            loss = type(problem).distance(problem, solution, problem.as_solution(answer.solution))
            return loss.where(answer.objective.isfinite().to(loss.device), torch.nan)
        if self.name == "imitation":
            raise InputError(NO_TEACHER)
        if callable(self.name):
            return _checked(self.name(problem, solution), len(problem))
        if self.name == "log_objective":
            objective = objective.where(objective.isfinite(), torch.nan)
            checks.require(~(objective < 0), "log_objective needs objectives that are not negative")
            return -objective.clamp_min(torch.finfo(objective.dtype).tiny).log()
        if self.name == "asinh_objective":  # whose derivative squares the objective
            excess = (objective.abs() / 1e18).clamp_min(1)
            return -(objective / excess).asinh() - objective.sign() * excess.log()
        if self.name == "gap" and answer is not None:  # the gradient does without a failed teacher
            return answer.objective.to(objective).nan_to_num(0, 0, 0) - objective
        return -objective


def _checked(loss: object, count: int) -> Tensor:
    if isinstance(loss, Tensor) and loss.shape == (count,) and loss.is_floating_point():
        return loss
    got = f"{loss.dtype} {list(loss.shape)}" if isinstance(loss, Tensor) else type(loss).__name__
    raise InputError(f"loss must return a real value for each sample, [{count}]; got {got}")
