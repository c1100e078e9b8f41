"""`unfold.train`: from a model and data to the best model on validation."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar

import torch
from lightning import Callback
from torch import nn

from unfold.core import Algorithm, InputError, Problem, Scenario, Split, Unrolled, checks
from unfold.core.models import check_model, device_of, own_precision
from unfold.core.observed import require_truth
from unfold.data import FileScenario, Samples, Teacher
from unfold.data.progress import notice
from unfold.data.samples import Data
from unfold.run_folder import RunFolder
from unfold.sounding import Chain
from unfold.training.batches import BatchSettings, TrainingData
from unfold.training.defaults import corrector_rate, imitated_share
from unfold.training.fit import OutOfTime, build_trainer, fit, planned_steps, ran_out_of_time
from unfold.training.lending import borrowed
from unfold.training.losses import NO_TEACHER, Loss, LossFunction
from unfold.training.module import Learner, MakeOptimizer
from unfold.training.outcome import best_model, export_beside
from unfold.training.record import record
from unfold.training.shortcuts import Shortcuts

M = TypeVar("M", bound=nn.Module)


def train(
    model: M,
    data: Data | Sequence[Data],
    steps: int | None = None,
    *,
    validation: Data | Sequence[Data] | None = None,
    loss: str | LossFunction | Loss | None = None,
    learning_rate: float | None = None,
    adaptive_learning_rate: float | None = None,
    batch_size: int = 64,
    samples: int | None = None,
    validation_samples: int | None = None,
    validate_every: int = 50,
    teacher: Algorithm[Any, Any] | Teacher | Literal[False] | None = None,
    optimizer: MakeOptimizer | None = None,
    callbacks: Sequence[Callback] | Callback = (),
    seed: int = 0,
    device: str | torch.device | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    config: Mapping[str, Any] | None = None,
    starts: int | None = None,
    sample_clip: float = Shortcuts.sample_clip,
    **trainer: Any,
) -> M:
    """Train a model, and return a copy with the parameters that were best on validation.

    The model that you pass ends as it began. If it is trained already, it is fine-tuned. Its own
    parameters are the first candidate, so the copy is never worse on validation. A run that falls
    far below its best goes back there, and on at a lower rate.

    Args:
        model: An `Unrolled`, or any module whose `forward(problem)` returns a solution. An output
            that violates a constraint is projected before the loss sees it.
        data: A scenario, a problem, or a list of them whose entries take turns.
        steps: The optimizer's steps, 500 by default.
        validation: The data that choose the best model. By default they are the last tenth of
            each problem, and the validation split of the first scenario.
        loss: `imitation_then_gap`, `imitation`, `gap`, `objective`, `log_objective`,
            `asinh_objective`, or a function of the problem and the solution that returns `[B]`.
            The default is `gap`, after imitation for a new module of your own, or `objective`
            where there is no teacher.
        learning_rate: The peak rate of all parameters. By default it is 0.05 for knobs and 0.003
            for your own parameters. Correctors get 0.01, and less in a large network.
        adaptive_learning_rate: Another rate for the correctors.
        batch_size: Samples a step.
        samples: How many training samples to use: by default all, or 4096 generated ones.
        validation_samples: The same for validation: all, or 256.
        validate_every: Steps between validations and checkpoints.
        teacher: The classic algorithm that the loss looks at: by default the family's, and none
            if false. A `Teacher` also sets its iterations and its cache.
        optimizer: An optimizer of the model's parameters, or a class or function that makes one
            from them. It replaces Adam, the scaling of the gradients and the schedule.
        callbacks: Lightning callbacks. They can monitor `validation/loss`.
        seed: Fixes the samples, their order, dropout and the start of untrained correctors.
        device: Where to train, such as `"cuda"`; by default the CPU. The result is on the CPU.
        out: A run folder to write. Without it, only the teacher's cache is written.
        resume: Continue the run in `out`, if there is one.
        overwrite: Replace it.
        config: What to keep in `config.yaml`, in place of the settings of this call.
        starts: The most starts that a network runs in a step. By default `PhaseAscent` and
            `SensingWMMSE` run one, and the others all. Validation always runs all.
        sample_clip: In those two and `GradientAscent`, the most gradient that one sample sends back
            through a layer, in medians of its batch. With 0, gradients are exact.
        **trainer: Arguments of `lightning.Trainer`.

    Examples:
        >>> from unfold.beamforming import Rayleigh
        >>> network = unfold.Unrolled(unfold.FastWMMSE(), layers=2)
        >>> trained = unfold.train(network, Rayleigh().problem(range(200)), 10, loss="objective")
        >>> network.is_trained, trained.is_trained
        (False, True)
    """
    check_model(model)
    if out is None and (resume or overwrite):
        raise InputError("resume and overwrite need out=, the run's folder")
    folder = None if out is None else RunFolder(out, resume, overwrite)
    if folder and not any(getattr(each, "sionna_order", False) for each in _listed(data)):
        data, validation = folder.as_resumed([data, validation])
    sets, held_out = _split(data, validation, samples, validation_samples, seed)
    require_truth(sets[0].example)
    default_loss = Loss("gap", imitated_share(model, folder))
    loss, taught_by = _loss_and_teacher(loss, default_loss, teacher, held_out[0].example)
    options = _trainer_options(trainer, steps, device, model)
    dtype = torch.complex128 if str(options.get("precision")).startswith("64") else torch.complex64
    plan = BatchSettings(batch_size, validate_every, seed, dtype)
    total = planned_steps(options, validate_every)
    _check_options(options, validate_every, optimizer)
    if learning_rate is None and adaptive_learning_rate is None:
        adaptive_learning_rate = corrector_rate(model, folder)
    rates, shortcuts = (learning_rate, adaptive_learning_rate), Shortcuts(starts, sample_clip)
    learner = Learner(model, loss, *rates, total, optimizer, shortcuts)
    parts = model.children() if isinstance(model, Chain) else [model]
    fresh = [part for part in parts if isinstance(part, Unrolled) and not part.is_trained]
    callbacks = [callbacks] if isinstance(callbacks, Callback) else list(callbacks)
    fitter = build_trainer(folder.working if folder else None, options, callbacks)
    plan.check_processes(fitter.world_size, min(each.count for each in held_out))
    batches = TrainingData(sets, held_out, taught_by, plan)

    with contextlib.ExitStack() as stack:
        stack.enter_context(torch.random.fork_rng(devices=[]))
        torch.manual_seed(seed)
        examples = [each.first for each in (*sets[:8], *held_out[:8])]
        stack.enter_context(borrowed(model, dtype, examples))
        if fresh:
            torch.manual_seed(seed)
            for corrector in (each for network in fresh for each in network.correctors):
                corrector.reset_parameters()  # type: ignore[operator]
        if fitter.is_global_zero:
            sets[0].announce()
            _announce_starts(model, shortcuts, sets[0].first)
            if folder is not None:
                if config is None:
                    config = record(learner, batches, options, optimizer, _listed(data))
                if isinstance(source := sets[0].scenario, FileScenario):
                    config = {**config, "fingerprint": source.fingerprint()}
                stack.enter_context(folder.writing(dict(config)))
        fit(fitter, learner, batches, folder.last_checkpoint if folder else None)
        best: M = best_model(fitter, learner)
        if folder is not None and fitter.is_global_zero:
            export_beside(best, held_out[0].first.to(dtype), folder.working / "model.pt")
    if ran_out_of_time(fitter, total):
        more = "" if folder is None else "; continue it with resume=true"
        message = f"max_time ended the run at step {fitter.global_step} of {total}{more}"
        warnings.warn(OutOfTime(message), stacklevel=2)
    return best


def _announce_starts(model: nn.Module, shortcuts: Shortcuts, problem: Problem) -> None:
    for network in (x for x in model.modules() if isinstance(x, Unrolled) and x.starts > 1):
        whole = network.starts_on(problem) if network is model else network.starts
        step = min(shortcuts.starts_of(network), whole)
        notice(f"Of {network.starts} starts, a training step runs {step} and validation {whole}.")


def _listed(data: object) -> list[Any]:
    if isinstance(data, list | tuple) and not data:
        raise InputError("data must not be an empty list")
    return list(data) if isinstance(data, list | tuple) else [data]


def _split(
    data: object, validation: object, samples: int | None, wanted: int | None, seed: int
) -> tuple[list[Samples], list[Samples]]:
    """The training sets and the validation sets."""
    sources, held_out = _listed(data), [] if validation is None else _listed(validation)
    for index, source in enumerate(sources if validation is None else ()):
        if isinstance(source, Problem):
            if len(source) < 2:
                raise InputError("data has one sample, which leaves none for validation=")
            cut = len(source) - max(1, len(source) // 10)
            sources[index] = source[:cut]
            held_out.append(source[cut:])
        elif index == 0:
            held_out.append(source)
    sets = _sets(sources, "train", samples, seed, "training.samples")
    return sets, _sets(held_out, "validation", wanted, seed, "training.validation_samples")


def _sets(data: list[Any], split: Split, wanted: int | None, seed: int, key: str) -> list[Samples]:
    parts = [part for x in data for part in (x.parts(split) if isinstance(x, Scenario) else [x])]
    return [Samples.of_data(part, split, wanted, seed, key) for part in parts]


def _loss_and_teacher(
    given: Any, default: Loss, choice: Any, problem: Problem
) -> tuple[Loss, Teacher | None]:
    """The loss, and the teacher if it needs one."""
    loss = default if given is None else Loss.of(given)
    teacher = Teacher.of(problem, choice) if loss.needs_teacher and choice is not False else None
    if teacher is None and given is None:
        return Loss.of("objective"), None
    if teacher is None and (loss.name == "imitation" or loss.imitate_first):
        raise InputError(NO_TEACHER)
    return loss, teacher


def _trainer_options(
    given: Mapping[str, Any], steps: int | None, device: object, model: nn.Module
) -> dict[str, Any]:
    options: dict[str, Any] = {"accelerator": "cpu", "devices": 1, "log_every_n_steps": 10}
    if "epochs" in given:
        raise InputError("training is counted in steps of one batch each; give steps=, not epochs=")
    if steps is not None and "max_steps" in given:
        raise InputError("steps and max_steps are one setting; give one of them")
    if steps is not None or "max_epochs" not in given:
        options["max_steps"] = 500 if steps is None else checks.count("steps", steps)
    if device is not None:
        if "accelerator" in given:
            raise InputError("device and accelerator are one setting; give one of them")
        place = device_of(device)
        options |= {"accelerator": place.type, "devices": [place.index] if place.index else 1}
    if own_precision(model) == torch.complex128:
        options["precision"] = 64
    return options | dict(given)


def _check_options(options: dict[str, Any], validate_every: int, optimizer: object) -> None:
    interval = options.get("val_check_interval")
    last_epoch = planned_steps(options, validate_every) % validate_every or validate_every
    most = last_epoch * options.get("accumulate_grad_batches", 1)
    if isinstance(interval, int) and interval > most and options.get("check_val_every_n_epoch", 1):
        raise InputError(
            f"trainer.val_check_interval={interval} is more than the {most} batches of an epoch; "
            "set training.validate_every instead"
        )
    by_value = options.get("gradient_clip_algorithm") == "value" and "gradient_clip_val" in options
    for key in ("gradient_clip_val", "gradient_clip_algorithm"):
        if options.get(key) is not None and optimizer is None and not by_value:
            notice(f"warning: trainer.{key} has no effect: gradients are scaled to unit length")
    if not (callable(optimizer) or isinstance(optimizer, torch.optim.Optimizer | None)):
        raise InputError(f"optimizer must be like torch.optim.SGD; got {optimizer!r:.60}")
