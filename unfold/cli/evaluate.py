"""unfold-evaluate: compare a network, or classic solvers alone, on the test samples."""

import shutil
import uuid
from pathlib import Path

from omegaconf import DictConfig

import unfold
from unfold.cli import run_folder, settings
from unfold.cli.launch import launch, overridden
from unfold.cli.settings import Config
from unfold.core import InputError, Unrolled, checks
from unfold.data import Samples, Teacher
from unfold.evaluation import (
    Protocol,
    Sweep,
    compare,
    depth_sweep,
    methods_for,
    scenario_sweep,
    write_report,
)
from unfold.reproduce import reproduce


def evaluate(composed: DictConfig) -> None:
    """Evaluate into `evaluation/` of the run folder, or of `out`."""
    config = settings.run_config(composed)
    run = Path(str(config["run"])).expanduser()
    in_run = config["run"] is not None and run.is_dir() and "out" not in overridden()
    folder = run if in_run else run_folder.out_folder(composed)
    staged = folder / f".staged-{uuid.uuid4().hex}"
    try:
        if config["paper"] is None:
            _write(config, staged, title=folder.absolute().name)
        else:
            reproduce(config["paper"], staged, settings.cache_folder(config), config["seed"])
        run_folder.publish(staged, folder / "evaluation")
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    print(f"The report is {(folder / 'evaluation' / 'report.html').absolute()}")


def _write(config: Config, folder: Path, title: str) -> None:
    options = config["evaluation"]
    network = None if config["run"] is None else settings.trained_network(config)
    samples = settings.samples(config, settings.scenario(config), "test", "evaluation.samples")
    teacher = settings.teacher(config, samples.first)
    dtype = settings.precision("evaluation.precision", options["precision"])
    protocol = Protocol(
        options["iterations"],
        dtype,
        options["batch_size"],
        options["repeats"],
        options["random_start"],
    )
    methods = methods_for(samples.first, protocol.iterations, network)
    settings.announce(samples)
    sweep = _sweep(config, network, samples, teacher, protocol)
    comparison = compare(methods, samples, teacher, protocol)
    write_report(folder, comparison, network, sweep, title=title, config=settings.as_yaml(config))


def _sweep(
    config: Config, network: Unrolled | None, samples: Samples, teacher: Teacher, protocol: Protocol
) -> Sweep | None:
    over, values = config["sweep"]["over"], config["sweep"]["values"]
    if over is None and not values:
        return None
    if not isinstance(values, list) or not values:
        raise InputError(f"sweep.values must be a list, such as [2,4,8]; got {values!r}")
    if over == "depth":
        networks = [unfold.load(value) if isinstance(value, str) else None for value in values]
        depths = [
            (checks.count("a depth", value), network) if other is None else (other.depth, other)
            for value, other in zip(values, networks, strict=True)
        ]
        return depth_sweep(depths, samples, teacher, protocol)
    if not str(over).startswith("scenario."):
        raise InputError(f"sweep.over must be depth or a key such as scenario.tx; got {over!r}")
    sources = [settings.scenario(config, {over.removeprefix("scenario."): v}) for v in values]
    sets = [settings.samples(config, source, "test", "evaluation.samples") for source in sources]
    return scenario_sweep(over, list(zip(values, sets, strict=True)), network, teacher, protocol)


def main() -> None:
    """The entry point."""
    launch(evaluate, "evaluate")
