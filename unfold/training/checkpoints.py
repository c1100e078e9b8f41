"""The best and the last checkpoint, written so that a kill at any moment loses neither."""

import math
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.plugins.io import TorchCheckpointIO

from unfold.data.atomic import atomic
from unfold.training.module import Learner


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes beside the target and renames, which holds on any file system."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: Any = None
    ) -> None:
        with atomic(Path(path)) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint, file)


class BestAndLast(Callback):
    """Keeps `best.ckpt` and `last.ckpt`. Its state names no path, so a run folder can move."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.best = folder, math.inf

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Learner)
        # The best comes first: a run killed between the two repeats the epoch and writes it again.
        if pl_module.validation_loss < self.best or self.best == math.inf:
            self.best = min(self.best, pl_module.validation_loss)
            trainer.save_checkpoint(self.folder / "best.ckpt", weights_only=False)
        trainer.save_checkpoint(self.folder / "last.ckpt", weights_only=False)

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict["best"]
