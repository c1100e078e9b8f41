"""What a finished run hands back, and what it tells the user."""

import copy
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lightning import Trainer
from torch import nn

from unfold.core import InputError, Problem, Unrolled
from unfold.data.progress import notice
from unfold.deploy import export
from unfold.training.checkpoints import BestAndLast
from unfold.training.fit import callbacks_of
from unfold.training.module import Learner
from unfold.training.recovery import NOTICEABLE, Recovery


def best_model(trainer: Trainer, learner: Learner) -> Any:
    """A copy of the model with the best parameters, or the last if none was validated."""
    if learner.skipped_steps >= max(trainer.global_step, 1):
        raise InputError(
            "no step had a finite gradient, so nothing was learned: the model or the loss gives "
            "NaN or infinity"
        )
    (recovery,) = callbacks_of(trainer, Recovery)
    keeper, fell = recovery.keeper, recovery.fallen or recovery.falls > 0
    if keeper.validated is not None and keeper.best == math.inf:
        raise InputError(
            "no validation sample ever had a finite loss, so no model is the best: give "
            "validation= samples on which the objective is neither NaN nor infinite"
        )
    best = copy.deepcopy(learner.network).cpu().eval()
    if keeper.parameters is not None:
        best.load_state_dict(keeper.parameters)
    for warning in _warnings(learner, keeper, fell) if trainer.is_global_zero else ():
        notice(f"warning: {warning}")
    return best


def _warnings(learner: Learner, keeper: BestAndLast, fell: bool) -> Iterator[str]:
    before, after = keeper.first_objective, keeper.best_objective
    if keeper.parameters is None:
        yield "no validation ran, so this is the last model and not the best"
    elif keeper.step == 0:
        yield (
            f"no step improved on the given model, so it is returned as it was, with {before:.7g} "
            f"on validation. {_advice(learner, keeper, fell)}"
        )
    elif after < before - NOTICEABLE * abs(before) and keeper.failures == keeper.first_failures:
        yield (
            f"the loss improved, but the objective on validation fell from {before:.4g} to "
            f'{after:.4g}. If the objective is what counts, train with loss="objective".'
        )
    if keeper.failures:
        yield f"the model failed on {keeper.failures} validation samples: their loss is not finite"
    if keeper.infeasible:
        yield f"the model misses a constraint on {keeper.infeasible} validation samples"
    if learner.failed_samples:
        yield f"the steps left out {learner.failed_samples} failed samples, with NaN or infinity"
    if learner.skipped_steps:
        yield f"{int(learner.skipped_steps)} steps had no finite gradient"


def _advice(learner: Learner, keeper: BestAndLast, fell: bool) -> str:
    network = learner.network
    if fell:
        return "Validation fell far below its start: try a tenth of the learning_rate."
    if learner.validation_loss == keeper.best:
        return (
            'Validation did not move at all: try a higher learning_rate, or loss="log_objective".'
        )
    corrector = ""
    if isinstance(network, Unrolled) and network.algorithm.feature_count and not network.adaptive:
        corrector = ", or adaptive=True"
    return (
        "It may be as good as this model can be on these data. Otherwise try a lower "
        f"learning_rate, more steps or samples{corrector}."
    )


def export_beside(model: nn.Module, problem: Problem, path: Path) -> None:
    """Write the run's export. A model that cannot be traced is still a trained model."""
    try:
        export(model, problem, path)
    except (RuntimeError, TypeError) as error:
        reason = f"the model does not export: {error!s:.300}"
        notice(f"warning: {path.name} was not written, as {reason}")
