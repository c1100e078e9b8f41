"""The Lightning module. It knows no problem by name."""

import math
from collections.abc import Callable
from inspect import signature
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer

from unfold.core import InputError, Problem, Unrolled, checks
from unfold.core.estimated import views
from unfold.core.models import parameter_groups, set_origin, solution_of
from unfold.core.problem import feasible
from unfold.deploy.saved import KEY, pack
from unfold.linalg import in_precision
from unfold.smooth.gradients import learning
from unfold.training.batches import TaughtProblem
from unfold.training.defaults import KNOB_RATE, WEIGHT_RATE, corrector_rate
from unfold.training.losses import Loss

MakeOptimizer = Optimizer | Callable[..., Any]
"""An optimizer, or a function from parameters to what `configure_optimizers` may return."""


class Learner(LightningModule):
    """Adam on gradients of unit length, with a short warm-up and a cosine decay.

    Unit length makes one learning rate serve every loss and unit, and keeps a rare, steep sample
    from undoing the rest. A gradient that is not finite skips its step and is counted.

    Args:
        network: What is trained: an `Unrolled`, or any module from a problem to a solution.
        loss: What is minimized.
        learning_rate: The peak rate of all parameters. None gives each kind its default.
        adaptive_learning_rate: Another rate for an adaptive network's correctors.
        steps: The length of the schedule.
        optimizer: An optimizer of your own. It gets the gradients as they are, and no schedule.

    Attributes:
        learning_rates: The peak rates of the knobs, the correctors and all other parameters.
        rate_factor: What `slow_down` has made of them.
        validation_loss: The mean loss of the last validation.
        validation_objective: Its mean objective.
    """

    skipped_steps: Tensor

    def __init__(
        self,
        network: nn.Module,
        loss: Loss,
        learning_rate: float | None = None,
        adaptive_learning_rate: float | None = None,
        steps: int = 500,
        optimizer: MakeOptimizer | None = None,
    ) -> None:
        super().__init__()
        self.network, self.loss, self.steps = network, loss, steps
        rate = _rate("learning_rate", learning_rate, None)
        defaults = (KNOB_RATE, corrector_rate(network), WEIGHT_RATE)
        knobs, correctors, others = defaults if rate is None else (rate, rate, rate)
        correctors = _rate("adaptive_learning_rate", adaptive_learning_rate, correctors)
        self.learning_rates, self.rate_factor = (knobs, correctors, others), 1.0
        self._own_optimizer, self._own_rate = optimizer, rate
        self.register_buffer("skipped_steps", torch.zeros((), dtype=torch.long))
        self.validation_loss, self.validation_objective = math.inf, math.nan
        self._sums: list[Tensor] = []

    @property
    def validation_scale(self) -> float:
        """The change of the loss that would be worth all of the last validation's result."""
        return self.loss.scale(self.validation_loss, self.validation_objective)

    def imitates_first(self, step: int) -> bool:
        """Whether a step belongs to the imitation that comes before another loss."""
        return self.loss.name != "imitation" and step / self.steps < self.loss.imitate_first

    def slow_down(self, factor: float) -> None:
        """Multiply all learning rates by a factor, for the rest of the run."""
        self.rate_factor *= factor
        if self._own_optimizer is not None:  # or else the schedule below reads `rate_factor`
            schedulers = [config.scheduler for config in self.trainer.lr_scheduler_configs]
            _change_rates([*self.trainer.optimizers, *schedulers], lambda rate: factor * rate)

    def configure_optimizers(self) -> Any:
        own = self._own_optimizer
        if own is None:
            knobs, correctors, others = parameter_groups(self.network)
            groups = [knobs, correctors, others] if others else [knobs, correctors]
            return torch.optim.Adam([{"params": group} for group in groups])
        parameters = list(self.network.parameters())
        if isinstance(own, Optimizer):
            held = (q for group in own.param_groups for q in group["params"])
            if not {id(q) for q in held} & {id(p) for p in parameters}:
                raise InputError("optimizer holds none of the model's parameters")
            made = own
        elif self._own_rate is not None and _takes_a_rate(own):
            return own(parameters, lr=self._own_rate)
        else:
            made = own(parameters)
        if self._own_rate is not None:
            _change_rates(made, lambda _: self._own_rate)
        return made

    def _measure(self, batch: TaughtProblem | Problem, progress: float) -> tuple[Tensor, Tensor]:
        """The mean loss, and the sums of the count, loss, objective and teacher's objective."""
        data, answer = (batch, None) if isinstance(batch, Problem) else batch
        seen, problem = views(data)
        earlier: list[Tensor] = []
        if self.loss.earlier_layers and self.training and isinstance(self.network, Unrolled):
            solution, earlier = self.network.with_scores(data)
        else:
            solution = solution_of(self.network, seen)
        solution = feasible(problem, solution)[0]
        objective = problem.objective(solution)
        loss = self.loss(problem, solution, objective, answer, progress)
        for score in earlier:
            weight = self.loss.earlier_layers / len(earlier)
            loss = loss + weight * self.loss(problem, solution, score, answer, progress)
        taught = torch.zeros_like(objective) if answer is None else answer.objective
        columns = (torch.ones_like(loss), loss, objective, taught)
        return loss.mean(), torch.stack([x.detach().cpu().double().sum() for x in columns])

    def _report(self, stage: str, sums: Tensor) -> None:
        count, loss, objective, taught = sums.tolist()
        self.log(f"{stage}/loss", loss / count, batch_size=1)
        self.log(f"{stage}/objective", objective / count, batch_size=1)
        if taught > 0:  # a share of a negative objective means nothing
            self.log(f"{stage}/share_of_teacher", objective / taught, batch_size=1)

    def training_step(self, batch: TaughtProblem | Problem, batch_idx: int) -> Tensor:
        with learning(self._own_optimizer is None):
            loss, sums = self._measure(batch, self.global_step / self.steps)
        if not loss.requires_grad:
            raise InputError(
                "the loss has no gradient: the model or the loss detaches its result, or no "
                "trainable parameter takes part in it"
            )
        self._report("train", sums)
        # DDP wants a gradient for every parameter, and a step may leave a knob unused.
        return loss + 0 * sum(parameter.sum().real for parameter in self.network.parameters())

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        gradients = [p.grad for p in self.network.parameters() if p.grad is not None]
        # In double precision, because the squares of a steep gradient overflow in single.
        length = float(
            nn.utils.get_total_norm([in_precision(g.cpu(), torch.double) for g in gradients])
        )
        if not math.isfinite(length):
            optimizer.zero_grad(set_to_none=True)
            self.skipped_steps += 1
        self.log("train/skipped_steps", float(self.skipped_steps), batch_size=1)
        if self._own_optimizer is not None:
            return
        # A function of the step and not a scheduler with a state, so that a run can be extended.
        done = min(self.global_step / self.steps, 1.0)
        warm = min((self.global_step + 1) / (0.03 * self.steps), 1.0)
        for group, rate in zip(optimizer.param_groups, self.learning_rates, strict=False):
            group["lr"] = rate * self.rate_factor * warm * (1 + math.cos(math.pi * done)) / 2
        if 0 < length < math.inf:
            for gradient in gradients:
                gradient /= length

    def validation_step(self, batch: TaughtProblem | Problem, batch_idx: int) -> None:
        self._sums.append(self._measure(batch, 1.0)[1])

    def on_validation_epoch_end(self) -> None:
        sums = torch.stack(self._sums).sum(0)
        self._sums.clear()
        if self.trainer.world_size > 1:  # NCCL reduces tensors of its own device only
            sums = self.trainer.strategy.reduce(sums.to(self.device), reduce_op="sum")
        self.validation_loss, self.validation_objective = (sums[1:3] / sums[0]).tolist()
        self._report("validation", sums)
        knobs = self.network.knob_values() if isinstance(self.network, Unrolled) else {}
        for name, values in knobs.items():
            for layer, value in enumerate(values, 1):
                self.log(f"knobs/{name}/layer_{layer}", value, batch_size=1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY] = pack(self.network) | {"step": self.global_step}
        checkpoint["rate_factor"] = self.rate_factor

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        packed, self.rate_factor = checkpoint.get(KEY, {}), checkpoint.get("rate_factor", 1.0)
        if isinstance(self.network, Unrolled) and "initial" in packed:
            self.network.initial_state = packed["initial"]
        set_origin(self.network, packed.get("origin", {}))
        others = parameter_groups(self.network)[2]
        if packed.get("format") == 1 and others:  # its optimizer had no group for them
            groups = checkpoint["optimizer_states"][0]["param_groups"]
            first = sum(len(group["params"]) for group in groups)
            groups.append({**groups[0], "params": list(range(first, first + len(others)))})


def _takes_a_rate(make: Callable[..., Any]) -> bool:
    try:
        signature(make).bind([], lr=0.0)
    except TypeError:
        return False
    return True


def _change_rates(made: Any, change: Callable[[float], float]) -> None:
    """Change the peak rate of each optimizer and scheduler in a nest of them."""
    if isinstance(made, Optimizer):
        for group in made.param_groups:
            if peak := group.get("initial_lr"):  # a scheduler has set the rate of this step
                group.update(lr=change(peak) * group["lr"] / peak, initial_lr=change(peak))
            else:
                group["lr"] = change(group["lr"])
    elif isinstance(made, dict | list | tuple):
        for part in made.values() if isinstance(made, dict) else made:
            _change_rates(part, change)
    elif rates := getattr(made, "base_lrs", None):
        rates[:] = map(change, rates)


def _rate(name: str, value: float | None, default: Any) -> Any:
    return default if value is None else checks.number(f"training.{name}", value, least=0)
