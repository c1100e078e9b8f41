"""An algorithm unrolled into layers whose knobs are learned."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from unfold.core import checks
from unfold.core.algorithm import ALGORITHMS, Algorithm
from unfold.core.checks import Array, InputError
from unfold.core.correctors import Corrector, MessageCorrector
from unfold.core.knobs import Edges, Knobs, Value
from unfold.core.observed import views
from unfold.core.problem import Problem
from unfold.core.run import Run, full_precision
from unfold.core.scoring import rank_at
from unfold.core.solver import Block, Iterative, SeveralStarts
from unfold.core.starts import ranked, side_by_side
from unfold.linalg import choose, exporting

_OPTIONS = (
    "layers",
    "tied",
    "adaptive",
    "width",
    "guard",
    "extra_iterations",
    "messages",
    "starts",
)


class Unrolled(Iterative):
    """K iterations of an algorithm as a network. Untrained, it returns what they return.

    `guard`, `extra_iterations`, `starts` and `prune_after` can be changed on a trained network.

    Args:
        algorithm: The algorithm to unroll.
        layers: K.
        tied: Whether all layers share their parameters.
        adaptive: Whether a small network, shared by all users or links, corrects the knobs from
            dimensionless features of the iterate.
        width: The hidden width of that corrector.
        guard: Whether a sample takes the classic step, without extrapolation, where the learned one
            would lower its objective.
        extra_iterations: Plain iterations after the last layer.
        messages: Whether the network is adaptive, with correctors that pass messages between users.
        starts: How many starts run side by side. Each sample's best is returned. A start that the
            caller gives runs alone.
        prune_after: The layers after which the worse half of the starts is dropped.

    Attributes:
        watch: Called with each problem. A pretrained network warns here of an unfamiliar one.
        sample_clip: That of `train`, which sets it for each step. At 0, gradients are exact.

    Examples:
        >>> network = unfold.Unrolled(unfold.WMMSE(), layers=3)
        >>> network.knob_values()["step_size"]
        [1.0, 1.0, 1.0]
    """

    watch: Callable[[Problem], None] | None = None
    sample_clip = 0.0

    def __init__(
        self,
        algorithm: Algorithm[Any, Any],
        layers: int,
        *,
        tied: bool = False,
        adaptive: bool = False,
        width: int = 32,
        guard: bool = False,
        extra_iterations: int = 0,
        messages: bool = False,
        starts: int = 1,
        prune_after: Sequence[int] = (),
    ) -> None:
        super().__init__(algorithm, starts)
        self.initial_state = {
            name: value.clone()
            for name, value in algorithm.state_dict().items()
            if isinstance(value, Tensor) and not is_lazy(value)
        }
        self.layers = checks.count("layers", layers)
        self.tied = checks.flag("tied", tied)
        self.messages = checks.flag("messages", messages)
        self.adaptive = checks.flag("adaptive", adaptive) or messages
        self.width = checks.count("width", width)
        self.guard, self.extra_iterations = guard, extra_iterations
        self.prune_after = prune_after
        if messages and not algorithm.edge_count:
            raise InputError(f"messages must be false: {type(algorithm).__name__} has no edges")
        if adaptive and not algorithm.feature_count:
            raise InputError(f"adaptive must be false: {type(algorithm).__name__} has no features")
        sets = 1 if tied else layers
        learned = [knob.name for knob in algorithm.knobs if knob.per_layer]
        self.offsets = nn.ParameterDict(
            [(name, nn.Parameter(torch.zeros(sets))) for name in learned]
        )
        self.correctors = nn.ModuleList(
            self._corrector(stage)
            for _ in range(sets * self.adaptive)
            for stage in range(self._stages)
        )

    def __setattr__(self, name: str, value: Any) -> None:
        """Check the options that can change on a trained network."""
        if name == "guard":
            value = checks.flag(name, value)
        elif name in ("starts", "extra_iterations"):
            value = checks.count(name, value, least=int(name == "starts"))
        elif name == "prune_after":
            value = [checks.count(name, layer) for layer in checks.several(name, value)]
        super().__setattr__(name, value)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """A stored network has the paper's value of a knob that its release lacked."""
        for knob in self.algorithm.knobs:
            if knob.name in self.algorithm.later_knobs and knob.name in self.offsets:
                state.setdefault(
                    f"{prefix}offsets.{knob.name}", torch.zeros_like(self.offsets[knob.name])
                )
        super()._load_from_state_dict(state, prefix, *rest)

    @property
    def _stages(self) -> int:
        return 1 + max((knob.stage for knob in self.algorithm.knobs), default=0)

    def _corrector(self, stage: int) -> Corrector:
        algorithm = self.algorithm
        knobs = sum(knob.adaptive and knob.stage == stage for knob in algorithm.knobs)
        if self.messages:
            return MessageCorrector(
                algorithm.feature_count, self.width, knobs, algorithm.edge_count
            )
        return algorithm.make_corrector(self.width, knobs)

    @property
    def depth(self) -> int:
        """The iterations of a forward pass: the layers and the plain ones after them."""
        return self.layers + self.extra_iterations

    def forward(self, problem: Problem, start: Array | None = None) -> Tensor:
        """The solution after the last layer, differentiable in the knobs and the problem."""
        if exporting():  # a graph can neither check values nor count samples
            return self.run(*self.algorithm.prepare(problem, start))
        return torch.cat([self.run(*block) for block in self.prepare_blocks(problem, start)])

    def prepare_blocks(self, problem: Problem, start: Array | None) -> list[Block]:
        blocks = super().prepare_blocks(problem, start)
        if self.watch is not None:
            self.watch(problem)
        return blocks

    def run(self, problem: Problem, start: Tensor | None = None) -> Tensor:
        """`forward` without the checks of its input, which an exported graph cannot hold."""
        return Run(self, problem, start).solution(self.depth)

    @full_precision()
    def with_scores(self, data: Problem) -> tuple[Tensor, list[Tensor]]:
        """The solution, and the best objective `[B]` after each layer before the last."""
        seen, truth = views(data)
        run = Run(self, *self.algorithm.prepare(seen, None))

        def score() -> Tensor:
            if truth is seen:
                return self.score(run.problem, run.state)
            return truth.objective(truth.project(run.solution()))

        scores = [score() for layer in run.steps(self.depth) if 0 < layer < self.depth]
        return run.solution(), scores

    def last_iterate(self, problem: Problem) -> Tensor:
        """That of the last layer, which has a gradient even where the start is still the best."""
        run = Run(self, *self.algorithm.prepare(problem, None))
        list(run.steps(self.depth))
        return self.algorithm.iterate(run.problem, self.leader(run.problem, run.state))

    def start(self, problem: Problem, solution: Tensor | None) -> Any:
        state = super().start(problem, solution)
        if self.messages and not isinstance(state, SeveralStarts):  # which holds their memory
            return SeveralStarts(side_by_side([state]), None, 1)
        return state

    def _iteration(
        self, problem: Problem, state: Any, memory: Tensor | None, iteration: int
    ) -> tuple[Any, Tensor | None]:
        """Layer k = 1, 2, …, or a plain iteration after the last layer."""
        if iteration > self.layers:
            return super()._iteration(problem, state, memory, iteration)
        algorithm, layer = self.algorithm, _Layer(self, problem, iteration, memory)
        knobs = Knobs(layer.values, layer.adapt if self.adaptive else None)
        moved = algorithm.step(problem, state, knobs)
        if self.guard:
            after, before = (rank_at(algorithm, problem, x) for x in (moved, state))
            good = after.isfinite() & (after >= ranked(before))
            if exporting() or not good.all():
                plain = Knobs(algorithm.plain_values(iteration) | {"extrapolation": 0.0})
                moved = choose(good, moved, algorithm.step(problem, state, plain))
        return moved, layer.memory

    def knob_values(self) -> dict[str, list[float]]:
        """Each knob's value in each layer, before any adaptive correction."""
        return {
            knob.name: [
                float(knob.learned(layer + 1, offset))
                for layer, offset in enumerate(self.offsets[knob.name].detach().expand(self.layers))
            ]
            for knob in self.algorithm.knobs
            if knob.name in self.offsets
        }

    def spec(self) -> dict[str, Any]:
        """Plain values from which `from_spec` makes the untrained network again."""
        options = {name: getattr(self, name) for name in _OPTIONS}
        return {"algorithm": self.algorithm.spec(), **options, "prune_after": [*self.prune_after]}

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "Unrolled":
        """An untrained network from plain values."""
        return cls(**{**spec, "algorithm": ALGORITHMS.build(spec["algorithm"])})

    def untrained(self) -> "Unrolled":
        """The twin: the paper's knob values, and the algorithm as it was when it was unrolled."""
        twin = copy.deepcopy(self)
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            torch.default_generator.manual_seed(0)
            for offset in twin.offsets.values():
                offset.zero_()
            # The correctors, and any lazy layer, whose first values were not there to be kept.
            for module in (*twin.algorithm.modules(), *twin.correctors):
                getattr(module, "reset_parameters", lambda: None)()
        twin.algorithm.load_state_dict(self.initial_state, strict=False)
        twin.watch = None
        return twin.requires_grad_()

    @property
    def is_trained(self) -> bool:
        """Whether any knob or any parameter of the algorithm has left its first value."""
        now = self.algorithm.state_dict()
        moved = (not now[k].cpu().to(v).equal(v) for k, v in self.initial_state.items())
        outputs = [
            *self.offsets.values(),
            *(c.get_parameter("last.weight") for c in self.correctors),
        ]
        return any(x.any() for x in outputs) or any(moved)


class _Layer:
    """The knob values of one layer, and the users' memory of messages, which `adapt` advances."""

    def __init__(
        self, network: Unrolled, problem: Problem, iteration: int, memory: Tensor | None
    ) -> None:
        self.network, self.iteration, self.memory = network, iteration, memory
        self.index, real = 0 if network.tied else iteration - 1, problem.dtype.to_real()
        self.offsets = {
            n: x[self.index].to(problem.device, real) for n, x in network.offsets.items()
        }
        self.values: dict[str, Value] = network.algorithm.plain_values(iteration)
        if network.sample_clip:
            self.values["sample_clip"] = network.sample_clip
        for knob in network.algorithm.knobs:
            if knob.name in self.offsets:
                self.values[knob.name] = knob.learned(iteration, self.offsets[knob.name])

    def adapt(
        self, features: Tensor, edges: Callable[[], Edges] | None = None, stage: int = 0
    ) -> Knobs:
        corrector = self.network.correctors[self.index * self.network._stages + stage]
        if isinstance(corrector, MessageCorrector):
            if edges is None:
                raise InputError("messages need edges: call knobs.adapted(features, edges)")
            flat, self.memory = corrector.exchange(features.flatten(1, -2), edges(), self.memory)
            output = torch.unflatten(flat, 1, [int(size) for size in features.shape[1:-1]])
        else:
            output = corrector(features)
        knobs = (k for k in self.network.algorithm.knobs if k.adaptive and k.stage == stage)
        changed = {
            knob.name: knob.learned(self.iteration, self.offsets.get(knob.name, 0) + correction)
            for knob, correction in zip(knobs, output.unbind(-1), strict=True)
        }
        return Knobs(self.values | changed)
