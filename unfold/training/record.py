"""The settings of a call of `train` as a config, so that the commands can use its run folder."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import nn

from unfold.core import Scenario, Unrolled
from unfold.core.models import parameter_groups
from unfold.core.registry import kept_arguments
from unfold.run_folder import Config, plain
from unfold.sounding import Chain
from unfold.training.batches import TrainingData
from unfold.training.module import Learner


def model_config(model: nn.Module) -> Config:
    """The groups of a config that describe a model."""
    if isinstance(model, Unrolled):
        spec = model.spec()
        return {"algorithm": spec.pop("algorithm"), "network": spec, "model": {"name": None}}
    if isinstance(model, Chain) and [type(part) for part in model.children()] == [Unrolled] * 2:
        return {**model_config(model.estimator), "precoder": model.precoder.spec()}
    return {"model": {"name": type(model).__name__, **kept_arguments(model)}}


def record(
    learner: Learner,
    data: TrainingData,
    trainer: Mapping[str, Any],
    optimizer: object,
    sources: Sequence[object],
) -> Config:
    """What `train` was given. An object that a config cannot hold stands as its name."""
    scenarios = [x for x in sources if isinstance(x, Scenario)]
    if len(scenarios) < len(sources):
        scenarios = [samples.scenario for samples in data.train]
    first, *others = (plain(scenario.spec()) for scenario in scenarios)
    knobs, correctors, weights = learner.learning_rates
    teacher, one_rate = data.teacher, knobs == weights or not parameter_groups(learner.network)[2]
    config = {
        "seed": data.plan.seed,
        "scenario": first,
        **model_config(learner.network),
        "loss": vars(learner.loss),
        "training": {
            "samples": max(samples.count for samples in data.train),
            "validation_samples": max(samples.count for samples in data.validation_sets),
            "batch_size": data.plan.batch_size,
            "learning_rate": knobs if one_rate else None,
            "adaptive_learning_rate": correctors,
            "validate_every": data.plan.validate_every,
            "mixture": [{k: v for k, v in each.items() if v != first.get(k)} for each in others],
            "optimizer": optimizer,
            **vars(learner.shortcuts),
        },
        "trainer": trainer,
    }
    if teacher is not None:
        config["teacher"] = {
            "algorithm": teacher.algorithm.spec(),
            "max_iterations": teacher.max_iterations,
            "tolerance": teacher.tolerance,
        }
    return config
