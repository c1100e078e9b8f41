"""unfold-train: unroll an algorithm, train its knobs, and export the best checkpoint."""

import sys
from pathlib import Path

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

import unfold
from unfold.cli import run_folder, settings
from unfold.cli.launch import launch, quoted
from unfold.core import InputError, Unrolled, checks
from unfold.data.progress import notice


def train(composed: DictConfig) -> None:
    """Train one run."""
    from unfold import training  # noqa: PLC0415 (Lightning is slow to import, and --help is not)

    folder = run_folder.out_folder(composed)
    config = settings.resolve(composed, folder / "config.yaml" if composed.resume else None)
    if config["run"] is not None:
        raise InputError("training takes no run=; to continue one, give out=DIR resume=true")
    options = config["training"]
    source = settings.scenario(config)
    mixture = checks.several("training.mixture", options["mixture"])
    sources = [source, *(settings.scenario(config, each) for each in mixture)]
    train_sets = [settings.samples(config, each, "train", "training.samples") for each in sources]
    validation = settings.samples(config, source, "validation", "training.validation_samples")

    torch.manual_seed(config["seed"])
    network = Unrolled.from_spec({**config["network"], "algorithm": config["algorithm"]})
    network.algorithm.check(validation.first)
    loss = training.Loss(config["loss"]["name"], config["loss"]["imitate_first"])
    teacher = settings.teacher(config, validation.first) if loss.needs_teacher else None
    dtype = settings.working_precision(config)
    plan = training.BatchPlan(
        options["batch_size"], options["validate_every"], config["seed"], dtype
    )
    steps = training.planned_steps(config["trainer"], plan.validate_every)
    rates = options["learning_rate"], options["adaptive_learning_rate"]
    learner = training.Learner(network, loss, *rates, steps)
    trainer = training.build_trainer(folder, config["trainer"])
    plan.check_processes(trainer.world_size, validation.count)

    if trainer.is_global_zero:
        settings.announce(train_sets[0])
        run_folder.claim(folder, config)
    if trainer.world_size > 1:
        _hand_down(folder)
    last = folder / "checkpoints" / "last.ckpt"
    batches = training.Batches(train_sets, validation, teacher, plan)
    training.fit(trainer, learner, batches, last if config["resume"] and last.exists() else None)
    if trainer.is_global_zero:
        unfold.export(unfold.load(folder), validation.first.to(dtype), folder / "model.pt")
        if learner.skipped_steps:
            notice(f"warning: {int(learner.skipped_steps)} steps had no finite gradient")
        print(f"The run is in {folder}")


def _hand_down(folder: Path) -> None:
    """Lightning starts further processes with this command line, so it must name this run."""
    own = [each for each in HydraConfig.get().overrides.task if not each.startswith("out=")]
    arguments = (
        own if run_folder.sweeping() else [a for a in sys.argv[1:] if not a.startswith("out=")]
    )
    sys.argv[1:] = [*arguments, f"out={quoted(str(folder))}"]


def main() -> None:
    """The entry point."""
    launch(train, "train")
