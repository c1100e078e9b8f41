"""The Lightning module. It knows no problem by name."""

import math
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from unfold.core import Unrolled, checks
from unfold.deploy.saved import KEY, pack
from unfold.training.batches import Batch
from unfold.training.losses import Loss


class Learner(LightningModule):
    """Adam on gradients of unit length, with a short warm-up and a cosine decay.

    Unit length makes one learning rate serve every loss and unit, and keeps a rare, steep sample
    from undoing the rest. A gradient that is not finite skips its step and is counted.

    Args:
        network: What is trained.
        loss: What is minimized.
        learning_rate: The peak rate of the knobs.
        adaptive_learning_rate: That of an adaptive network's perceptrons.
        steps: The length of the schedule.
    """

    skipped_steps: Tensor

    def __init__(
        self,
        network: Unrolled,
        loss: Loss,
        learning_rate: float,
        adaptive_learning_rate: float,
        steps: int,
    ) -> None:
        super().__init__()
        self.network, self.loss, self.steps = network, loss, steps
        self.rates = (
            checks.number("training.learning_rate", learning_rate, least=0),
            checks.number("training.adaptive_learning_rate", adaptive_learning_rate, least=0),
        )
        self.register_buffer("skipped_steps", torch.zeros((), dtype=torch.long))
        self.validation_loss = math.inf
        self._sums: list[Tensor] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parts = (self.network.offsets, self.network.correctors)
        return torch.optim.Adam([{"params": list(part.parameters())} for part in parts])

    def _measure(self, batch: Batch, progress: float) -> tuple[Tensor, Tensor]:
        """The mean loss, and the sums of the count, loss, objective and teacher's objective."""
        solution = self.network(batch.problem)
        objective = batch.problem.objective(solution)
        loss = self.loss(batch.problem, solution, objective, batch.answer, progress)
        taught = objective if batch.answer is None else batch.answer.objective
        columns = (torch.ones_like(loss), loss, objective, taught)
        return loss.mean(), torch.stack([x.detach().cpu().double().sum() for x in columns])

    def _report(self, stage: str, sums: Tensor) -> None:
        count, loss, objective, taught = sums.tolist()
        self.log(f"{stage}/loss", loss / count, batch_size=1)
        self.log(f"{stage}/objective", objective / count, batch_size=1)
        if self.loss.needs_teacher and taught:
            self.log(f"{stage}/share_of_teacher", objective / taught, batch_size=1)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss, sums = self._measure(batch, self.global_step / self.steps)
        self._report("train", sums)
        # DDP wants a gradient for every parameter, and a step may leave a knob unused.
        return loss + 0 * sum(parameter.sum() for parameter in self.network.parameters())

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        done = min(self.global_step / self.steps, 1.0)
        warm = min((self.global_step + 1) / (0.03 * self.steps), 1.0)
        for group, rate in zip(optimizer.param_groups, self.rates, strict=True):
            group["lr"] = rate * warm * (1 + math.cos(math.pi * done)) / 2
        gradients = [p.grad for p in self.network.parameters() if p.grad is not None]
        length = math.hypot(*(float(g.cpu().double().norm()) for g in gradients))
        if not math.isfinite(length):
            optimizer.zero_grad(set_to_none=True)
            self.skipped_steps += 1
        elif length > 0:
            for gradient in gradients:
                gradient /= length
        self.log("train/skipped_steps", float(self.skipped_steps), batch_size=1)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._sums.append(self._measure(batch, 1.0)[1])

    def on_validation_epoch_end(self) -> None:
        mine = torch.stack(self._sums).sum(0)
        self._sums.clear()
        sums = self.trainer.strategy.reduce(mine, reduce_op="sum")
        self.validation_loss = float(sums[1] / sums[0])
        self._report("validation", sums)
        for name, values in self.network.knob_values().items():
            for layer, value in enumerate(values, 1):
                self.log(f"knobs/{name}/layer_{layer}", value, batch_size=1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY] = pack(self.network)
