"""The Lightning module. It knows no problem by name."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer

from unfold.core import InputError, Problem, Unrolled, checks
from unfold.core.constraints import credited, penalized
from unfold.core.models import parameter_groups, set_origin, solution_of
from unfold.core.observed import views
from unfold.core.problem import feasible
from unfold.deploy.saved import KEY, pack
from unfold.linalg import map_tensors
from unfold.smooth.trial import waive_trials
from unfold.sounding import Chain, Sounding
from unfold.sounding.chain import merit
from unfold.training import rates
from unfold.training.batches import TaughtProblem
from unfold.training.defaults import KNOB_RATE, WEIGHT_RATE, corrector_rate
from unfold.training.failures import finite_sums, length_of, sound_parts
from unfold.training.losses import Loss
from unfold.training.shortcuts import Shortcuts

MakeOptimizer = Optimizer | Callable[..., Any]
"""An optimizer, or a function from parameters to what `configure_optimizers` may return."""

_HOPELESS = 5
"""If so many first steps found no sound sample, the search for them is not worth its time."""


class Learner(LightningModule):
    """Adam on gradients of unit length, with a short warm-up and a cosine decay.

    Unit length makes one learning rate serve every loss and unit, and keeps a rare, steep sample
    from undoing the rest. A sample whose loss or gradient is not finite is left out and counted.

    Args:
        network: What is trained: an `Unrolled`, or any module from a problem to a solution.
        loss: What is minimized.
        learning_rate: The peak rate of all parameters. None gives each kind its default.
        adaptive_learning_rate: Another rate for an adaptive network's correctors.
        steps: The length of the schedule.
        optimizer: An optimizer of your own. It gets the gradients as they are, and no schedule.
        shortcuts: How a step differs from other passes. None is the default of `train`.

    Attributes:
        learning_rates: The peak rates of the knobs, the correctors and all other parameters.
        rate_factor: What `slow_down` has made of them.
        validation_loss: The mean of the finite losses of the last validation.
        validation_objective: That of its finite objectives.
        validation_failures: Its samples without a finite loss.
        validation_infeasible: Its other samples that miss a constraint.
        failed_samples: Those that the training steps have left out.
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
        shortcuts: Shortcuts | None = None,
    ) -> None:
        super().__init__()
        self.network, self.loss, self.steps = network, loss, steps
        self.shortcuts = shortcuts or Shortcuts()
        rate = _rate("learning_rate", learning_rate, None)
        defaults = (KNOB_RATE, corrector_rate(network), WEIGHT_RATE)
        knobs, correctors, others = defaults if rate is None else (rate, rate, rate)
        correctors = _rate("adaptive_learning_rate", adaptive_learning_rate, correctors)
        self.learning_rates, self.rate_factor = (knobs, correctors, others), 1.0
        self._own_optimizer, self._own_rate = optimizer, rate
        self.register_buffer("skipped_steps", torch.zeros((), dtype=torch.long))
        self.validation_loss, self.validation_objective = math.inf, math.nan
        self.validation_failures = self.validation_infeasible = self.failed_samples = 0
        self._sums: list[Tensor] = []
        # Each batch of this step, where its loss is finite, and the model's buffers before it.
        self._passes: list[tuple[TaughtProblem | Problem, Tensor, list[Tensor]]] = []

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
            for optimizer in self.trainer.optimizers:
                rates.scale(optimizer, factor)

    def lr_scheduler_step(self, scheduler: Any, metric: Any | None) -> None:
        step = partial(super().lr_scheduler_step, scheduler, metric)
        rates.step_unscaled(scheduler.optimizer, step)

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
        elif self._own_rate is not None and rates.takes_a_rate(own):
            return own(parameters, lr=self._own_rate)
        else:
            made = own(parameters)
        rates.set_peak(made, self._own_rate)
        return made

    def _measure(self, batch: TaughtProblem | Problem, progress: float) -> tuple[Tensor, Tensor]:
        """The mean of the finite losses, and each sample's loss, objective and teacher's."""
        data, answer = (batch, None) if isinstance(batch, Problem) else batch
        seen, problem = views(data)
        earlier: list[Tensor] = []
        if problem.has_constraints and self.training and isinstance(self.network, Unrolled):
            solution = self.network.last_iterate(seen)
        elif self.loss.earlier_layers and self.training and isinstance(self.network, Unrolled):
            ours = type(self.network) if seen is problem else Unrolled  # no override gets a truth
            solution, earlier = ours.with_scores(self.network, data)
        elif isinstance(self.network, Chain) and isinstance(seen, Sounding):
            estimate = self.network.estimate(seen)
            solution = self.network.precode(seen, estimate)
        else:
            solution = solution_of(self.network, seen)
        solution = feasible(problem, solution)[0]
        objective = problem.objective(solution)
        aim = penalized(problem, solution, objective)
        if isinstance(self.network, Chain) and isinstance(problem, Sounding):
            aim = merit(problem, estimate, objective)
        loss = self.loss(problem, solution, aim, answer, progress)
        for score in earlier:
            weight = self.loss.earlier_layers / len(earlier)
            loss = loss + weight * self.loss(problem, solution, score, answer, progress)
        objective = credited(problem, solution, objective)
        taught = torch.zeros_like(objective) if answer is None else answer.objective
        columns = torch.stack([x.detach().cpu().double() for x in (loss, objective, taught)])
        return loss[loss.isfinite()].mean(), columns

    def _report(self, stage: str, sums: Tensor) -> None:
        loss, objective, ours, taught = (sums[0] / sums[1]).tolist()
        self.log(f"{stage}/loss", loss, batch_size=1)
        self.log(f"{stage}/objective", objective, batch_size=1)
        if taught > 0:  # a share of a negative objective means nothing
            self.log(f"{stage}/share_of_teacher", ours / taught, batch_size=1)

    def _over_processes(self, sums: Tensor) -> Tensor:
        if self.trainer.world_size == 1:
            return sums
        # NCCL reduces tensors of its own device only.
        return self.trainer.strategy.reduce(sums.to(self.device), reduce_op="sum")

    def _training_pass(self, batch: TaughtProblem | Problem) -> tuple[Tensor, Tensor]:
        waive_trials(views(batch if isinstance(batch, Problem) else batch[0])[0])
        with self.shortcuts.applied(self.network):
            loss, columns = self._measure(batch, self.global_step / self.steps)
        if not loss.requires_grad:
            raise InputError(
                "the loss has no gradient: the model or the loss detaches its result, or no "
                "trainable parameter takes part in it"
            )
        # DDP wants a gradient for every parameter, and a step may leave a knob unused.
        return loss + 0 * sum(p.sum().real for p in self.network.parameters()), columns

    def training_step(self, batch: TaughtProblem | Problem, batch_idx: int) -> Tensor:
        buffers = [buffer.clone() for buffer in self.network.buffers()]
        loss, columns = self._training_pass(batch)
        self._passes.append((batch, columns[0].isfinite(), buffers))
        self._report("train", finite_sums(columns))
        return loss

    def _gradient_of(
        self, parameters: list[Tensor], batch: Any, samples: list[int]
    ) -> Sequence[Tensor]:
        """The gradient of the mean loss of some samples. It is empty if anything is not finite."""
        picked = torch.tensor(samples if len(samples) > 1 else samples * 2)  # batch norm needs two
        data, answer = (batch, None) if isinstance(batch, Problem) else batch
        part = TaughtProblem(data[picked], map_tensors(lambda x: x[picked], answer))
        self._restore_buffers()
        loss, columns = self._training_pass(part)
        found = torch.autograd.grad(loss, parameters, materialize_grads=True)
        if all(x.isfinite().all() for x in (columns[0], *found)):
            return found
        self._restore_buffers()
        return ()

    def _restore_buffers(self) -> None:
        for buffer, value in zip(self.network.buffers(), self._passes[0][2], strict=False):
            buffer.data = value.clone()

    def _leave_out_failures(self, optimizer: Optimizer) -> None:
        """Take this step's gradient again, over its sound samples. Without any, it is NaN."""
        held = [p for group in optimizer.param_groups for p in group["params"]]
        parameters = [p for p in dict.fromkeys([*self.parameters(), *held]) if p.grad is not None]
        totals = [p.grad.zero_() for p in parameters if p.grad is not None]
        counts = torch.tensor([0, sum(len(finite) for _, finite, _ in self._passes)])
        for batch, finite, buffers in self._passes:
            # Batch normalization, which has buffers, passes one sample's failure on to all.
            samples = [i for i, x in enumerate(finite) if x or (buffers and not finite.any())]
            for group, found in sound_parts(partial(self._gradient_of, parameters, batch), samples):
                counts[0] += len(group)
                for total, gradient in zip(totals, found, strict=True):
                    total += len(group) * gradient
        sound, count = self._over_processes(counts).tolist()
        self.failed_samples += count - sound
        for total in totals:
            total.copy_(self._over_processes(total) / sound)

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        gradients = [p.grad for p in self.network.parameters() if p.grad is not None]
        # All processes hold one gradient by now, so they decide alike.
        failed = torch.tensor([not finite.all() for _, finite, _ in self._passes]).sum()
        length = math.nan if self._over_processes(failed) else length_of(gradients)
        if not math.isfinite(length) and not self.skipped_steps >= self.global_step >= _HOPELESS:
            self._leave_out_failures(optimizer)
            length = length_of(gradients)
        self._passes.clear()
        self.log("train/failed_samples", float(self.failed_samples), batch_size=1)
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
        self._sums.append(finite_sums(self._measure(batch, 1.0)[1]))

    def on_validation_epoch_end(self) -> None:
        sums = self._over_processes(torch.stack(self._sums).sum(0))
        self._sums.clear()
        self.validation_loss, self.validation_objective = (sums[0, :2] / sums[1, :2]).tolist()
        self.validation_failures = int(sums[2, 0])
        self.validation_infeasible = max(int(sums[2, 1]) - self.validation_failures, 0)
        self.log("validation/failed_samples", float(self.validation_failures), batch_size=1)
        self._report("validation", sums)
        knobs = self.network.knob_values() if isinstance(self.network, Unrolled) else {}
        for name, values in knobs.items():
            for layer, value in enumerate(values, 1):
                self.log(f"knobs/{name}/layer_{layer}", value, batch_size=1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY] = pack(self.network) | {"step": self.global_step}
        checkpoint.update(rate_factor=self.rate_factor, failed_samples=self.failed_samples)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        packed, self.rate_factor = checkpoint.get(KEY, {}), checkpoint.get("rate_factor", 1.0)
        self.failed_samples = checkpoint.get("failed_samples", 0)
        if isinstance(self.network, Unrolled) and "initial" in packed:
            self.network.initial_state = packed["initial"]
        set_origin(self.network, packed.get("origin", {}))
        knobs, _, others = parameter_groups(self.network)
        first_group = knobs if self._own_optimizer is None else list(self.network.parameters())
        self._add_later_knobs(checkpoint, first_group)
        if packed.get("format") == 1 and others:  # its optimizer had no group for them
            groups = checkpoint["optimizer_states"][0]["param_groups"]
            first = sum(len(group["params"]) for group in groups)
            groups.append({**groups[0], "params": list(range(first, first + len(others)))})

    def _add_later_knobs(self, checkpoint: dict[str, Any], group: list[nn.Parameter]) -> None:
        """Give the optimizer's stored state a place for each knob that its release lacked."""
        stored = {id(p) for name, p in self.named_parameters() if name in checkpoint["state_dict"]}
        later = [k for k, parameter in enumerate(group) if id(parameter) not in stored]
        for optimizer in checkpoint.get("optimizer_states", ()):
            places = optimizer["param_groups"][0]["params"]
            for k in later if len(places) + len(later) == len(group) else ():
                places.insert(k, -1 - k)  # a number that has no state


def _rate(name: str, value: float | None, default: Any) -> Any:
    return default if value is None else checks.number(f"training.{name}", value, least=0)
