"""Training with Lightning: `train`, and its parts for a Trainer of your own."""

from unfold import released
from unfold.training.batches import BatchSettings, TaughtProblem, TrainingData
from unfold.training.fit import OutOfTime, build_trainer, fit, planned_steps
from unfold.training.losses import Loss
from unfold.training.module import Learner
from unfold.training.run import train

__all__ = [
    "BatchSettings",
    "Learner",
    "Loss",
    "OutOfTime",
    "TaughtProblem",
    "TrainingData",
    "build_trainer",
    "fit",
    "planned_steps",
    "train",
]

released.install(__name__)
