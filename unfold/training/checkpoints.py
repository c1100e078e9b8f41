"""The best and the last checkpoint, written so that a kill at any moment loses neither."""

import math
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO
from torch import Tensor

from unfold.data.atomic import atomic
from unfold.deploy.saved import read_packed, write_torch
from unfold.training.module import Learner


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames, which holds on any file system."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        with atomic(Path(path)) as temporary:
            write_torch(checkpoint, temporary)


class BestAndLast(Callback):
    """Keeps the best parameters and, given a folder, `best.ckpt` and `last.ckpt`.

    Its state names no path, so a run folder can move.

    Attributes:
        parameters: The best on validation so far, those of the start included.
        step: The step at which they were found.
        validated: The step of the last validation.
        first_objective: The mean objective at the start.
        best_objective: That of the best parameters.
        failures: Their samples without a finite loss. Fewer count for more than a lower loss.
        infeasible: Those that miss a constraint. Fewer count for more too, after the failures.
        first_failures: Those of the start.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.best = folder, math.inf
        self.parameters: dict[str, Tensor] | None = None
        self.step: int | None = None
        self.validated: int | None = None
        self.first_objective = self.best_objective = math.nan
        self.first_failures = self.failures = self.infeasible = 0

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Learner)
        if trainer.sanity_checking and trainer.num_sanity_val_steps != math.inf:
            return  # a part of the samples
        self.validated = trainer.global_step
        failures, loss = pl_module.validation_failures, pl_module.validation_loss
        if trainer.global_step == 0:
            self.first_objective, self.first_failures = pl_module.validation_objective, failures
        # The best comes first: a run killed before the last repeats the epoch and writes it again.
        now = (failures, pl_module.validation_infeasible, loss)
        if now < (self.failures, self.infeasible, self.best) or self.best == math.inf:
            self.infeasible = pl_module.validation_infeasible
            self.best = loss if math.isfinite(loss) else math.inf
            self.failures, self.step = failures, trainer.global_step
            self.best_objective = pl_module.validation_objective
            state = pl_module.network.state_dict()
            self.parameters = {name: value.cpu().clone() for name, value in state.items()}
            self._save(trainer, "best.ckpt")

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(trainer, "last.ckpt")

    def _save(self, trainer: Trainer, name: str) -> None:
        if self.folder is not None:
            trainer.save_checkpoint(self.folder / name, weights_only=False)

    def state_dict(self) -> dict[str, Any]:
        names = ("best", "parameters", "step", "validated", "first_objective", "best_objective")
        return {
            name: getattr(self, name)
            for name in (*names, "failures", "first_failures", "infeasible")
        }

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)
        kept = None if self.folder is None else self.folder / "best.ckpt"
        if self.parameters is None and kept is not None and kept.exists():
            self.parameters = read_packed(kept)[1]["parameters"]  # an older state has only `best`
