"""Training with Lightning."""

from unfold.training.batches import Batches, BatchPlan
from unfold.training.fit import build_trainer, fit, planned_steps
from unfold.training.losses import Loss
from unfold.training.module import Learner

__all__ = ["BatchPlan", "Batches", "Learner", "Loss", "build_trainer", "fit", "planned_steps"]
