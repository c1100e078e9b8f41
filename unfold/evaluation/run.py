"""`unfold.evaluate`: from methods and data to a report."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import torch
from torch import nn

from unfold.core import Algorithm, InputError, Problem, checks
from unfold.core.models import own_precision
from unfold.core.observed import require_truth
from unfold.data import Samples, Teacher
from unfold.data.samples import Data
from unfold.deploy.best import BestKnown
from unfold.evaluation.comparison import EvaluationSettings
from unfold.evaluation.measure import compare
from unfold.evaluation.methods import Method, labelled, methods_for, with_auto, with_tuned_baselines
from unfold.evaluation.metrics import Metric
from unfold.evaluation.report import Report
from unfold.evaluation.sweep import Sweep, depth_sweep, scenario_sweep


def evaluate(
    methods: Any,
    data: Data,
    *,
    samples: int | None = None,
    iterations: int = 100,
    reference: Algorithm[Any, Any] | Teacher | Literal["best_known"] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    precision: str | torch.dtype | None = None,
    batch_size: int | None = None,
    repeats: int = 3,
    random_start: bool = False,
    seed: int = 0,
    device: str | torch.device = "cpu",
    metrics: Mapping[str, Metric] | None = None,
) -> Report:
    """Compare methods with each other, with their untrained twins and with the classic solvers.

    A solution is projected before it is scored, and its violation before that is reported.

    Args:
        methods: A mapping from labels to methods, or a list of methods, or one. A method is a
            model, an `Algorithm`, a function of the problem, or solutions: an array, a file's path
            or a `Solutions`. The path of an exported `.c` or `.onnx` file runs that file. A list
            under one label is one model trained with several seeds. A run folder is its network,
            and a multirun's folder gives a method for each setting, averaged over its seeds.
            `"auto"` is the network of `load_for`.
        data: A problem, used whole, or a scenario, whose test split is used.
        samples: How many of them: by default all, or 256 generated ones.
        iterations: Those of every algorithm that is not unrolled.
        reference: The algorithm that shares refer to: by default the family's teacher, and for an
            `Observed` the strongest of the classic methods.
            `best_known` is the best that any solver finds from several starts.
        sweep: One key and its values. It is an argument of the scenario or the problem, as in
            `{"power_db": [0, 10, 20]}`, or `"depth"`, with numbers or with networks.
        precision: `complex64` or `complex128`. The default is that of your own parameters, or else
            that of the problem, and `complex64` for a scenario.
        batch_size: By default up to 256, by the size of a sample.
        repeats: Timed passes; 0 skips timing.
        random_start: Start all iterations from one random solution.
        seed: That of a generated scenario.
        device: Where the methods run, such as `"cuda"`.
        metrics: Further columns by name. Each is a function of the problem and a feasible
            solution that returns a real value for each sample, `[B]`.

    Examples:
        >>> from unfold.beamforming import Rayleigh
        >>> report = unfold.evaluate({"mine": "auto"}, Rayleigh(), samples=8, repeats=0)
        >>> bool(report["mine"].values.mean() > report["zero forcing"].values.mean())
        True
    """
    test = Samples.of_data(data, "test", samples, seed, "evaluation.samples")
    require_truth(test.example)
    named = with_auto(labelled(methods), test.first)
    chosen = methods_for(test.example, iterations, named)
    dtype = precision_for(precision, chosen, data)
    settings = EvaluationSettings(
        iterations, dtype, batch_size, repeats, random_start, device, metrics
    )
    if isinstance(reference, str):
        checks.one_of("reference", reference, ["best_known"])
    chosen_reference = (
        BestKnown.for_problem(test.first) if isinstance(reference, str) else reference
    )
    teacher = Teacher.of(test.example, chosen_reference)
    test.announce()
    chosen = with_tuned_baselines(chosen, test)
    swept = None if sweep is None else _sweep(sweep, named, test, samples, teacher, settings)
    return Report(compare(chosen, test, teacher, settings), swept)


def precision_for(given: object, methods: list[Method], data: object) -> torch.dtype:
    """The precision that is asked for, or else that of the user's parameters or problem."""
    if given is not None:
        name = str(given).removeprefix("torch.")
        name = checks.one_of("evaluation.precision", name, ("complex64", "complex128"))
        return torch.complex64 if name == "complex64" else torch.complex128
    for method in methods:
        if isinstance(method.run, nn.Module) and (own := own_precision(method.run)):
            return own
    return data.dtype.to_complex() if isinstance(data, Problem) else torch.complex64


def _sweep(
    sweep: object,
    methods: dict[str, Any],
    test: Samples,
    wanted: int | None,
    teacher: Teacher | None,
    settings: EvaluationSettings,
) -> Sweep:
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise InputError(
            f'sweep must be one key with its values, like {{"tx": [4, 8]}}; got {sweep}'
        )
    ((over, values),) = sweep.items()
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, list | tuple | range) or not values:
        raise InputError(f"sweep.values must be a list, such as [2,4,8]; got {values!r}")
    if over == "depth":
        depths = [
            (value.depth, value)
            if hasattr(value, "depth")
            else (checks.count("a depth", value), methods)
            for value in values
        ]
        return depth_sweep(depths, test, teacher, settings)
    sources = [test.scenario.changed(**{over.removeprefix("scenario."): v}) for v in values]
    sets = [Samples.of_data(source, "test", wanted, test.seed) for source in sources]
    return scenario_sweep(over, list(zip(values, sets, strict=True)), methods, teacher, settings)
