"""A classic solver's answers, cached on disk."""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from unfold.core import Algorithm, Estimated, Family, InputError, Observed, Problem, checks, solve
from unfold.core.constraints import credited
from unfold.core.content import digest
from unfold.core.models import for_inference
from unfold.core.observed import views
from unfold.core.problem import feasible
from unfold.core.registry import is_plain
from unfold.core.utilities import utility_of
from unfold.data.cache import default_cache, read_entry, write_entry
from unfold.data.fingerprint import described, hash_of_values, own_code, package_code
from unfold.data.progress import notice, progress
from unfold.data.samples import Samples

_CHECKED = 4  # so many first and strongest samples check an entry of other code
_REVISION = 1  # part of every key: raise it when a solver's results change
_PARTS = ("solution", "objective", "converged")
_SETTLED = 1e-6  # the default tolerance of `solve`, for a teacher that has none


class Answer(NamedTuple):
    """The teacher's solutions and their objectives."""

    solution: Tensor
    objective: Tensor


class CheckedAnswer(Answer):
    """An answer that says on which samples the teacher converged, `[B]`, if that is known."""

    converged: Tensor | None = None

    @classmethod
    def of(cls, solution: Tensor, objective: Tensor, converged: Tensor | None) -> "CheckedAnswer":
        """The three as an answer, which still unpacks into the first two."""
        answer = cls(solution, objective)
        answer.converged = converged
        return answer


@dataclass(frozen=True)
class Teacher:
    """A classic solver that runs in double precision, once for each chunk of samples.

    An entry's name is a hash of the problem's values, the solver's settings, and any code or
    parameters of the user's in either. Entries are written atomically, so runs can share a cache,
    and a damaged one is computed again.
    """

    algorithm: Algorithm[Any, Any]
    max_iterations: int
    tolerance: float
    cache: Path

    @classmethod
    def of(
        cls,
        problem: Problem,
        algorithm: "Algorithm[Any, Any] | Teacher | None" = None,
        max_iterations: int | None = None,
        tolerance: float | None = None,
        cache: Path | None = None,
    ) -> "Teacher | None":
        """A teacher, with the choices of the problem's family for what is not given.

        None if no algorithm is given and the family has no solver. An `Observed` has none either,
        unless it is `Estimated`: a solver aims at the observation's objective, not at the truth's.
        """
        aims_elsewhere = isinstance(problem, Observed) and not isinstance(problem, Estimated)
        problem = views(problem)[0]
        family = Family.of_any(problem)
        if isinstance(algorithm, Teacher):
            algorithm.algorithm.check(problem)
            return algorithm
        if algorithm is None and (aims_elsewhere or not family.solvers):
            return None
        algorithm = next(iter(family.solvers.values()))() if algorithm is None else algorithm
        if not isinstance(algorithm, Algorithm):
            raise InputError(
                f"a teacher must be an algorithm, such as WMMSE(); got {algorithm!r:.60}"
            )
        algorithm.check(problem)
        limit = family.teacher_iterations if max_iterations is None else max_iterations
        tolerance = family.teacher_tolerance if tolerance is None else tolerance
        return cls(
            algorithm,
            checks.count("teacher.max_iterations", limit),
            checks.number("teacher.tolerance", tolerance, least=0),
            cache or default_cache(),
        )

    @property
    def label(self) -> str:
        """The teacher in words, supposing that it meets its tolerance."""
        return f"converged {self._name()}" if self.tolerance else self._counted()

    def label_given(self, converged: bool) -> str:
        """The teacher in words, knowing whether it converged on all samples."""
        return self.label if converged or not self.tolerance else f"at most {self._counted()}"

    def _counted(self) -> str:
        return f"{self.max_iterations} {self._name()} iterations"

    def _name(self) -> str:
        """The algorithm, with those of its plain options that differ from their defaults."""
        arguments = signature(type(self.algorithm).__init__).parameters
        changed = [
            f"{name}={value!r}"
            for name, value in self.algorithm.options().items()
            if is_plain(value) and value != arguments[name].default
        ]
        return type(self.algorithm).__name__ + (f"({', '.join(changed)})" if changed else "")

    def answer(self, problem: Problem) -> Answer:
        """The answer to a batch, from the cache if it is there, and scored on any truth."""
        return self._cached(problem, with_convergence=False)

    def reference(self, problem: Problem) -> tuple[Tensor, Tensor | None]:
        """The `objective`, and on which samples the teacher converged, if that is known.

        A cache entry that does not say so is solved again.
        """
        if type(self) is not Teacher:  # its answers may come from anywhere
            return self.objective(problem), None
        answer = self._cached(problem, with_convergence=True)
        return answer.objective, answer.converged

    @torch.no_grad()
    def _cached(self, problem: Problem, with_convergence: bool) -> CheckedAnswer:
        if isinstance(problem, Observed):
            seen = self._cached(problem.observation, with_convergence)
            solution = feasible(problem.truth, seen.solution)[0]
            return CheckedAnswer.of(
                solution, credited(problem, solution, problem.objective(solution)), seen.converged
            )
        path = self.cache / f"{self._key(problem)}.npz"
        entry, code = read_entry(path), package_code()
        if entry is not None and with_convergence and "converged" not in entry:
            entry = None
        if entry is not None and str(entry.get("code", code)) == code:
            return _answer(entry)
        if entry is None or not self._still_holds(problem, _answer(entry)):
            answer = self.solved(problem)
            parts = answer._asdict() | {"converged": getattr(answer, "converged", None)}
            entry = {name: x.numpy(force=True) for name, x in parts.items() if x is not None}
        write_entry(path, **{name: entry[name] for name in _PARTS if name in entry}, code=code)
        return _answer(entry)

    def objective(self, problem: Problem) -> Tensor:
        """What the answer reaches: a report's reference."""
        return self.answer(problem).objective

    def solved(self, problem: Problem) -> Answer:
        """The answer, computed now."""
        algorithm = for_inference(self.algorithm, problem.dtype, problem.device)
        result = solve(algorithm, problem, self.max_iterations, self.tolerance)
        short = result.failed if self.tolerance == 0 else ~result.converged
        if short.any():
            notice(f"The teacher did not converge on {int(short.sum())} of {len(short)} samples.")
        if self.tolerance == 0:
            last = result.history[:, -1 - algorithm.patience :]
            short = short | (last.diff().abs() > _SETTLED * last[:, 1:].abs()).any(1)
        return CheckedAnswer.of(
            result.solution, credited(problem, result.solution, result.objective), ~short
        )

    def _still_holds(self, problem: Problem, old: Answer) -> bool:
        """Whether today's unfold gives what another version of its code has cached.

        The samples of the highest objective have the strongest links, where versions differ first.
        """
        strongest = old.objective.argsort(descending=True)[:_CHECKED].tolist()
        samples = torch.tensor(sorted({*range(len(strongest)), *strongest}))
        now = self.solved(problem[samples]).objective
        return torch.allclose(now, old.objective[samples], rtol=1e-10, atol=0, equal_nan=True)

    def _identity(self) -> list[Any]:
        return [_REVISION, self.algorithm.spec(), self.max_iterations, float(self.tolerance)]

    def _key(self, problem: Problem) -> str:
        settings = [described(problem), [list(tensor.shape) for tensor in problem.tensors()]]
        own = own_code(self.algorithm, type(problem), utility_of(problem))
        solver = self._identity() if own is None else [*self._identity(), own]
        text = json.dumps([solver, settings], sort_keys=True, default=digest)
        return hash_of_values(problem, before=text)[:32]


def _answer(entry: dict[str, Any]) -> CheckedAnswer:
    parts = {name: torch.from_numpy(entry[name]) for name in _PARTS if name in entry}
    return CheckedAnswer.of(parts["solution"], parts["objective"], parts.get("converged"))


def _read(path: Path) -> Answer:
    return _answer(read_entry(path) or {})


class Answers:
    """The teacher's answers to a set of samples, in a private file for access by index."""

    def __init__(self, teacher: Teacher, samples: Samples) -> None:
        shape = samples.first.solution_shape
        self._record = np.dtype([("solution", np.complex64, shape), ("objective", np.float64)])
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the object)
        for chunk in progress(samples.chunks(), f"Teacher, {samples.split} samples"):
            records = np.empty(len(chunk), self._record)
            answer = teacher.answer(samples.with_truth(chunk))
            records["solution"] = answer.solution.resolve_conj().numpy()
            records["objective"] = answer.objective.numpy()
            self._file.write(records.tobytes())

    def __getitem__(self, indices: Sequence[int]) -> Answer:
        size, rows = self._record.itemsize, []
        for index in indices:
            self._file.seek(index * size)
            rows.append(self._file.read(size))
        records = np.frombuffer(b"".join(rows), self._record)
        return Answer(*(torch.from_numpy(records[name].copy()) for name in Answer._fields))

    def __del__(self) -> None:
        self._file.close()
