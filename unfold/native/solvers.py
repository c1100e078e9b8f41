"""A classic solver as a model, whose iterations are a loop in native code."""

from functools import partial
from itertools import groupby
from typing import Any

import torch
from torch import Tensor, nn

from unfold.core import Algorithm, InputError, Knobs, Problem, checks
from unfold.core.knobs import Value
from unfold.core.run import Run
from unfold.linalg.recording import REPEAT


class Iterated(nn.Module):
    """So many plain iterations of an algorithm, from its default start."""

    def __init__(self, algorithm: Algorithm[Any, Any], iterations: int) -> None:
        super().__init__()
        self.algorithm, self.iterations = algorithm, checks.count("iterations", iterations)

    def forward(self, problem: Problem) -> Tensor:
        """The solution, as `solve` gives it with a tolerance of 0."""
        run, repeats = Run(self.algorithm, *self.algorithm.prepare(problem, None)), REPEAT.get()
        if repeats is None:
            return run.solution(self.iterations)
        for _, alike in groupby(range(1, self.iterations + 1), self.algorithm.step_kind):
            numbers = list(alike)
            cut = numbers[0] if numbers[-1] == self.iterations else 0
            body = partial(self._step, run.problem, numbers)
            run.state = repeats.repeat(body, run.state, len(numbers), cut=cut)
        return run.solution()

    def _step(self, problem: Problem, numbers: list[int], state: Any, done: int) -> Any:
        """A step that stands for some iterations. A knob that varies is read from a table."""
        plain = [self.algorithm.plain_values(number) for number in numbers[done:]]
        values: dict[str, Value] = {"iteration": numbers[done]}
        for name in (name for name in plain[0] if name != "iteration"):
            table = [each[name] for each in plain]
            varies = any(value != table[0] for value in table)
            values[name] = REPEAT.get().value(torch.tensor(table).float()) if varies else table[0]
        is_declared = len(plain) == 1 or self.algorithm.step_kind(numbers[0]) is not None
        return self.algorithm.step(problem, state, (Knobs if is_declared else _Unnumbered)(values))


class _Unnumbered(Knobs):
    @property
    def iteration(self) -> int:
        raise InputError(
            "this algorithm reads knobs.iteration, but native code repeats one recorded step. Make "
            "what varies a Knob whose default is a function of the iteration, or define "
            "step_kind(iteration) to tell which iterations run the same operations."
        )
