"""What training minimizes."""

from dataclasses import dataclass

from torch import Tensor

from unfold.core import Problem, checks
from unfold.data.teacher import Answer


@dataclass(frozen=True)
class Loss:
    """A loss, after an optional first phase of imitation.

    Attributes:
        name: `imitation` is the problem's distance to the teacher's solution. `gap` is the
            shortfall against the teacher's objective, which turns negative when the network passes
            it. `objective` is minus the objective: the gradient of `gap`, without a teacher.
        imitate_first: The share of the steps that imitate before that.
    """

    name: str = "gap"
    imitate_first: float = 0.1

    def __post_init__(self) -> None:
        checks.one_of("loss.name", self.name, ("imitation", "gap", "objective"))
        if checks.number("loss.imitate_first", self.imitate_first, least=0) > 1:
            raise checks.InputError(
                f"loss.imitate_first must be at most 1; got {self.imitate_first}"
            )

    @property
    def needs_teacher(self) -> bool:
        """Whether any phase looks at a teacher."""
        return self.name != "objective" or self.imitate_first > 0

    def __call__(
        self,
        problem: Problem,
        solution: Tensor,
        objective: Tensor,
        answer: Answer | None,
        progress: float = 1.0,
    ) -> Tensor:
        """The loss of each sample, `[B]`, when a share `progress` of the steps is done."""
        if answer is None:
            return -objective
        if self.name == "imitation" or progress < self.imitate_first:
            return problem.distance(solution, problem.as_solution(answer.solution))
        return answer.objective.to(objective) - objective if self.name == "gap" else -objective
