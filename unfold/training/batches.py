"""The data module. A batch depends on the seed and its number alone, so runs resume exactly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from numpy.typing import NDArray

from unfold.core import InputError, Problem, checks
from unfold.data import Answers, Samples, Teacher
from unfold.data.progress import progress
from unfold.data.teacher import Answer


class TaughtProblem(NamedTuple):
    """One batch: a problem, with the teacher's answer if there is a teacher."""

    problem: Problem
    answer: Answer | None


@dataclass(frozen=True)
class BatchSettings:
    """How samples become batches.

    Attributes:
        batch_size: Samples a step, over all processes together.
        validate_every: Steps between validations and checkpoints: one epoch to Lightning.
        seed: The seed of the order.
        dtype: The network's working precision.
    """

    batch_size: int
    validate_every: int = 50
    seed: int = 0
    dtype: torch.dtype = torch.complex64

    def __post_init__(self) -> None:
        checks.count("training.batch_size", self.batch_size)
        checks.count("training.validate_every", self.validate_every)

    def check_processes(self, processes: int, validation_samples: int) -> None:
        """Refuse what cannot be shared out evenly."""
        if self.batch_size % processes:
            raise InputError(
                f"training.batch_size={self.batch_size} must be a multiple of the {processes} "
                "processes, because it counts the samples of all of them"
            )
        if validation_samples < processes:
            raise InputError(f"{processes} processes need at least as many validation samples")


@lru_cache(maxsize=16)
def _shuffled(count: int, seed: int, lap: int) -> NDArray[np.int64]:
    return np.random.default_rng([seed, lap]).permutation(count)


_Pick = tuple[Samples, Sequence[int]]


class _Epoch:
    """Batches made on demand. Each pass asks anew which they are, so any Trainer gets the next."""

    def __init__(self, data: "TrainingData", picks: Callable[[], list[_Pick]]) -> None:
        self.data, self.picks, self.length = data, picks, len(picks())

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[TaughtProblem]:
        for samples, indices in self.picks():
            answers = self.data.answers.get(id(samples))
            problem = samples.with_truth(indices, self.data.plan.dtype)
            yield TaughtProblem(problem, None if answers is None else answers[indices])


class TrainingData(LightningDataModule):
    """Training and validation batches. Each process takes its share of samples and teacher work.

    Args:
        train: The training samples. Several sets, say of different sizes, take turns.
        validation: The samples that choose the best checkpoint.
        teacher: None to train without one.
        plan: The batch size and the order.
    """

    def __init__(
        self,
        train: Sequence[Samples],
        validation: Samples | Sequence[Samples],
        teacher: Teacher | None,
        plan: BatchSettings,
    ) -> None:
        super().__init__()
        self.train, self.validation, self.teacher, self.plan = train, validation, teacher, plan
        self.validation_sets = [validation] if isinstance(validation, Samples) else list(validation)
        self.answers: dict[int, Answers] = {}

    @property
    def _fitter(self) -> Trainer:
        assert self.trainer is not None
        return self.trainer

    def setup(self, stage: str) -> None:
        rank, ranks = self._fitter.global_rank, self._fitter.world_size
        if self.teacher is None or (self.answers and stage == "validate"):
            return
        sets = (*self.train, *self.validation_sets)
        if ranks > 1:
            work = [(samples, chunk) for samples in sets for chunk in samples.chunks()]
            for samples, chunk in progress(work[rank::ranks], f"Teacher, process {rank}"):
                self.teacher.answer(samples.problem(chunk))
            self._fitter.strategy.barrier()
        self.answers = {id(samples): Answers(self.teacher, samples) for samples in sets}

    def _batch(self, number: int) -> _Pick:
        turn, which = divmod(number, len(self.train))
        samples, size = self.train[which], self.plan.batch_size
        places = range(turn * size, (turn + 1) * size)
        mine = places[self._fitter.global_rank :: self._fitter.world_size]
        laps = (divmod(place, samples.count) for place in mine)
        return samples, [int(_shuffled(samples.count, self.plan.seed, lap)[at]) for lap, at in laps]

    def _next_steps(self) -> list[_Pick]:
        trainer, every = self._fitter, self.plan.validate_every
        first, each = trainer.global_step, trainer.accumulate_grad_batches
        last = first + every if trainer.max_steps < 0 else min(first + every, trainer.max_steps)
        return [self._batch(number) for number in range(first * each, last * each)]

    def train_dataloader(self) -> _Epoch:
        return _Epoch(self, self._next_steps)

    def val_dataloader(self) -> _Epoch:
        rank, ranks = self._fitter.global_rank, self._fitter.world_size
        picks: list[_Pick] = []
        for samples in self.validation_sets:
            mine, size = range(rank, samples.count, ranks), len(samples.chunks()[0])
            picks += [(samples, mine[i : i + size]) for i in range(0, len(mine), size)]
        return _Epoch(self, lambda: picks)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return TaughtProblem(batch.problem.to(device), batch.answer)
