"""What a comparison runs: the user's methods, their untrained twins, and the classic ones."""

import dataclasses
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeGuard

import numpy as np
import torch
from torch import Tensor, nn

from unfold.core import Algorithm, Family, InputError, Problem, Split, Unrolled, checks
from unfold.core.models import before_fine_tuning, parameter_groups
from unfold.core.observed import views
from unfold.core.solver import Iterative, Solver, as_solver
from unfold.data import Samples, Teacher
from unfold.data.fingerprint import whole_state
from unfold.data.progress import notice, waiting
from unfold.data.samples import InMemory
from unfold.deploy import load, load_for, pretrained
from unfold.deploy.choice import is_auto
from unfold.evaluation.runs import runs_in, seeds_by_setting
from unfold.evaluation.solutions import Solutions
from unfold.native import ENDINGS, load_export
from unfold.sounding import Chain, Sounding

Kind = Literal[
    "trained", "untrained", "original", "given", "classic", "baseline", "bound", "yardstick"
]
Run = Algorithm[Any, Any] | Solver | Callable[[Any], Tensor] | Solutions

_NOISY = "The truth is a noisy sounding, so every rate is too low, and every NMSE too high."
_TUNING_SAMPLES: dict[Split, int] = {"train": 128, "validation": 16}


@dataclass(frozen=True)
class Method:
    """Something to compare.

    Attributes:
        label: Its name in the report.
        kind: A model is `trained`, and anything else of the user's is `given`. A network's twin
            is `untrained`, and the model that a fine-tuned one started from is `original`.
        run: A solver, a model, a function from a problem to a solution, or stored solutions.
        iterations: For a solver. None is a network's depth, or the comparison's iterations.
        other_seeds: The same model from further training runs.
        note: What a report says of it.
    """

    label: str
    kind: Kind
    run: Run
    iterations: int | None = None
    other_seeds: tuple[Run, ...] = ()
    note: str = ""

    def __post_init__(self) -> None:
        if self.iterations is None:
            object.__setattr__(self, "iterations", self.solver.depth)
        if self.iterations is not None:
            checks.count(f"the iterations of {self.label}", self.iterations, least=0)

    @property
    def solver(self) -> Solver:
        """Its `run` behind the one interface, with solutions as they come."""
        return as_solver(self.run, name=self.label, raw=True)

    @property
    def is_own(self) -> bool:
        """Whether the user brought it, and not the family."""
        return self.kind not in ("classic", "baseline", "bound", "yardstick")

    @property
    def is_value(self) -> bool:
        """Whether it gives an objective, and no solution."""
        return self.kind in ("bound", "yardstick")

    @property
    def starts(self) -> int:
        """How many starts it runs from. In a user's module, that is the most of any network."""
        modules = self.run.modules() if isinstance(self.run, nn.Module) else ()
        return max((each.starts for each in modules if isinstance(each, Solver)), default=1)

    def starts_on(self, problem: Problem) -> int:
        """How many of them really run: an algorithm may know that one is enough."""
        return self.run.starts_on(problem) if isinstance(self.run, Iterative) else self.starts

    def check(self, problem: Problem) -> None:
        """Refuse a problem that its algorithm cannot solve."""
        self.solver.check(problem)

    def with_default(self, iterations: int) -> "Method":
        """This method, with these iterations if it names none."""
        given = self.iterations is not None
        return self if given else dataclasses.replace(self, iterations=iterations)


def default_label(method: object) -> str:
    """A name for a method that came without one."""
    first = method[0] if isinstance(method, list | tuple) and method else method
    if isinstance(first, Unrolled):
        return f"trained {type(first.algorithm).__name__}, {first.layers} layers"
    if isinstance(first, Chain) and isinstance(first.estimator, Unrolled):
        precoder = getattr(first.precoder, "algorithm", first.precoder)
        return f"{default_label(first.estimator)}, then {_name(precoder)}"
    if isinstance(first, Tensor | np.ndarray | Solutions):
        return "solutions"
    return str(first) if isinstance(first, str | Path) else _name(first)


def _name(method: object) -> str:
    return str(getattr(method, "__name__", type(method).__name__))


def labelled(methods: object) -> dict[str, Any]:
    """A mapping of methods, a list of them or a single one, as a mapping.

    Run folders are loaded, with an entry for each setting among them.
    """
    found: dict[str, Any] = {}
    for label, method in _named(methods).items():
        runs = runs_in(method)
        for name, each in (seeds_by_setting(label, runs) if runs else {label: method}).items():
            if name in found:
                raise InputError(f"two methods have the label {name!r}; rename one")
            found[name] = each
    return found


def _named(methods: object) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        return {str(label): method for label, method in methods.items()}
    found: dict[str, Any] = {}
    several = isinstance(methods, list | tuple)
    for method in [] if methods is None else methods if several else [methods]:  # type: ignore[attr-defined]
        label = method.label if isinstance(method, Method) else default_label(method)
        found[f"{label} ({len(found) + 1})" if label in found else label] = method
    return found


def _as_method(label: str, given: Any) -> Method:
    if isinstance(given, Method):
        return dataclasses.replace(given, label=label)
    if isinstance(given, list | tuple) and given and all(isinstance(x, nn.Module) for x in given):
        if len({_architecture(model) for model in given}) > 1:
            raise InputError(
                f"{label} is a list, which stands for one model trained with several seeds, but "
                "its models differ in kind. Give each a label of its own."
            )
        if len({whole_state(model.state_dict()) for model in given}) < len(given):
            notice(
                f"warning: {label} has seeds with the same parameters. A model is listed twice, "
                "or training improved on neither."
            )
        return dataclasses.replace(_as_method(label, given[0]), other_seeds=tuple(given[1:]))
    if isinstance(given, str) and given in pretrained() and not Path(given).exists():
        return Method(label, "trained", load(given))
    if isinstance(given, str | Path) and Path(given).suffix in ENDINGS:
        return Method(label, "given", load_export(given))
    if isinstance(given, type):
        raise InputError(f"{label} must be an instance, such as {given.__name__}(); got the class")
    if isinstance(given, Chain) and not list(given.parameters()):
        return Method(label, "given", given)
    if isinstance(given, nn.Module) and not isinstance(given, Algorithm):
        return Method(label, "trained", given)
    if (
        isinstance(given, str)
        and not Path(given).suffix
        and not re.search(r"[*?\[/]", given)
        and not Path(given).exists()
    ):
        checks.one_of(f"{label}, which is no path,", given, pretrained())
    stored = not callable(given) and not isinstance(given, Solutions)
    return Method(label, "given", Solutions(given) if stored else given)


def _architecture(model: nn.Module) -> str:
    sizes = [[list(p.shape) for p in group] for group in parameter_groups(model)]
    networks = [each.spec() for each in model.modules() if isinstance(each, Unrolled)]
    options = json.dumps(networks, default=_kind_of_option)
    return f"{type(model)} {options} {sizes}"


def _kind_of_option(value: object) -> str:
    """An option by its content, or by its class if training changes that."""
    is_learned = isinstance(value, nn.Module | nn.Parameter)
    return type(value).__name__ if is_learned else whole_state(value)


def has_twin(run: object) -> TypeGuard[Unrolled | Chain]:
    """Whether it is a network, or a chain in which only networks learn."""
    parts = [x for x in run.children() if list(x.parameters())] if isinstance(run, Chain) else [run]
    return bool(parts) and all(isinstance(part, Unrolled) for part in parts)


def _twin(method: Method) -> list[Method]:
    if not has_twin(method.run):
        return []
    twins = [run.untrained() for run in (method.run, *method.other_seeds) if has_twin(run)]
    others = (
        tuple(twins[1:]) if getattr(method.run, "initial_state", True) else ()
    )  # if they differ
    label = f"untrained {method.label.removeprefix('trained ')}"
    return [Method(label, "untrained", twins[0], method.iterations, others)]


def _original(method: Method) -> list[Method]:
    """What a fine-tuned model started from. Seeds that share their start count it once."""
    runs = (run for run in (method.run, *method.other_seeds) if isinstance(run, nn.Module))
    originals = [each for each in map(before_fine_tuning, runs) if each is not None]
    if not originals:
        return []
    first, *others = {whole_state(each.state_dict()): each for each in originals}.values()
    label = f"{method.label} before fine-tuning"
    return [Method(label, "original", first, method.iterations, tuple(others))]


def own_methods(problem: Problem | None, iterations: int, given: Mapping[str, Any]) -> list[Method]:
    """The user's methods, each model followed by its untrained twin and its original, if any.

    Given a problem, an algorithm that cannot solve it is refused.
    """
    methods = []
    for label, each in given.items():
        method = _as_method(label, each).with_default(iterations)
        if problem is not None:
            method.check(views(problem)[0])
        methods.append(method)
        if method.kind == "trained":
            methods += [*_twin(method), *_original(method)]
    return methods


def with_auto(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Labelled methods, with the network that suits a problem in place of `"auto"`."""
    return {label: load_for(problem) if is_auto(each) else each for label, each in given.items()}


def classic_solvers(problem: Problem, iterations: int) -> list[Method]:
    """Every solver of the problem's family that takes it."""
    methods = []
    for label, make in Family.of_any(problem).solvers.items():
        method = Method(label, "classic", make(), iterations)
        try:
            method.check(views(problem)[0])
        except InputError as error:
            notice(f"{label} is left out: {error}")
        else:
            methods.append(method)
    return methods


def with_tuned_baselines(methods: list[Method], test: Samples) -> list[Method]:
    """Some methods, and before their bounds the baselines that the family fits to the data."""
    if (tune := Family.of_any(test.example).tuned) is None:
        return methods
    source, sets, where = test.scenario, [], "validation samples"
    for split, count in _TUNING_SAMPLES.items():
        if isinstance(source, InMemory) or source.size(split) == 0:
            split, where = test.split, "the test samples, for lack of others, which favours it"
        size = source.size(split) or count
        chosen = np.unique(np.linspace(0, size - 1, count).astype(int)).tolist()
        sets.append(source.problem(chosen, split, test.seed, torch.complex64))
    with waiting("Tuning the baselines"):
        found = tune(*sets)
    baselines = []
    for label, (run, options) in found.items():
        note = ", ".join(f"{name}={value:g}" for name, value in options.items())
        kind: Kind = "classic" if "iterations" in options else "baseline"
        baselines.append(Method(label, kind, run, note=f"{label} was tuned on {where}: {note}."))
    if isinstance(truth := views(test.example)[1], Sounding) and truth.pilot_noise.any():
        baselines[-1] = dataclasses.replace(baselines[-1], note=f"{baselines[-1].note} {_NOISY}")
    return with_distinct_labels(sorted([*methods, *baselines], key=lambda each: each.is_value))


def methods_for(problem: Problem, iterations: int, network: object = None) -> list[Method]:
    """Your methods, each network's untrained twin, and every classic method that fits the problem.

    `network` is one method, a list of them, or a mapping from labels to them.
    """
    own = own_methods(problem, iterations, with_auto(labelled(network), problem))
    return with_classics(own, problem, iterations)


def with_classics(own: list[Method], problem: Problem, iterations: int) -> list[Method]:
    """Some methods, followed by the family's solvers, baselines, bounds and yardsticks."""
    family = Family.of_any(problem)
    methods = [*own, *classic_solvers(problem, iterations)]
    methods += [Method(label, "baseline", run) for label, run in family.baselines.items()]
    methods += [Method(label, "bound", run) for label, run in family.bounds.items()]
    methods += [Method(label, "yardstick", run) for label, run in family.yardsticks.items()]
    seen, truth = views(problem)
    if truth is not seen and (teacher := Teacher.of(truth)):
        label = f"bound: {type(teacher.algorithm).__name__} on the truth"
        methods.append(Method(label, "bound", lambda x: teacher.solved(x).objective))
    return with_distinct_labels(methods)


def with_distinct_labels(methods: list[Method]) -> list[Method]:
    """The methods, with its kind added to each label that an earlier one has."""
    found: dict[str, Method] = {}
    for method in methods:
        label = method.label
        while label in found:
            label = f"{label} ({method.kind})"
        found[label] = dataclasses.replace(method, label=label)
    return list(found.values())
