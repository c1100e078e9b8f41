"""Running Lightning's Trainer into a run folder."""

import logging
import warnings
from collections.abc import Mapping
from inspect import signature
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import TensorBoardLogger

from unfold.core import InputError, checks
from unfold.deploy import load
from unfold.training.bar import StepBar
from unfold.training.batches import Batches
from unfold.training.checkpoints import AtomicCheckpointIO, BestAndLast
from unfold.training.module import Learner

_FIXED = {
    "enable_checkpointing": False,  # BestAndLast does it
    "reload_dataloaders_every_n_epochs": 1,  # each epoch is the next stretch of steps
    "use_distributed_sampler": False,  # Batches shares the samples out
}
_EXPECTED_WARNINGS = (
    "does not have many workers",
    "smaller than the logging interval",
    "sync_dist=True",  # validation sums are reduced by hand
    "LeafSpec",
    "in eval mode",
)


def planned_steps(options: Mapping[str, Any], steps_an_epoch: int) -> int:
    """The steps that the Trainer's options allow."""
    limits = [
        checks.count(f"trainer.{key}", options[key]) * steps
        for key, steps in (("max_steps", 1), ("max_epochs", steps_an_epoch))
        if options.get(key) not in (None, -1)
    ]
    if not limits:
        raise InputError("trainer.max_steps must be set: the learning rate decays toward it")
    return min(limits)


def build_trainer(folder: Path, options: Mapping[str, Any]) -> Trainer:
    """A Trainer with these options that logs and saves into a folder. Nothing is written yet."""
    own = ("self", "callbacks", "plugins", *_FIXED)
    known = [name for name in signature(Trainer.__init__).parameters if name not in own]
    for key in options:
        checks.one_of("a trainer key", key, known)
    if str(options.get("precision", 32)) not in ("32", "32-true", "64", "64-true"):
        raise InputError("trainer.precision must be 32 or 64: complex half precision is not usable")
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    bars = [StepBar()] if options.get("enable_progress_bar", True) else []
    defaults = {"enable_model_summary": False, "num_sanity_val_steps": 0, "max_epochs": -1}
    settings: dict[str, Any] = {**defaults, **options, **_FIXED}
    if checks.flag("trainer.logger", options.get("logger", True)):
        settings["logger"] = TensorBoardLogger(folder, "tensorboard", "", default_hp_metric=False)
    try:
        return Trainer(
            callbacks=[BestAndLast(folder / "checkpoints"), *bars],
            plugins=[AtomicCheckpointIO()],
            **settings,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"trainer: {error}") from error


def fit(trainer: Trainer, learner: Learner, batches: Batches, resume: Path | None = None) -> None:
    """Train, from a checkpoint if one is given."""
    if resume is not None:
        load(resume)  # a damaged file or a newer format gets its own message
    with warnings.catch_warnings():
        for text in _EXPECTED_WARNINGS:
            warnings.filterwarnings("ignore", f".*{text}.*")
        trainer.fit(learner, datamodule=batches, ckpt_path=resume, weights_only=True)
