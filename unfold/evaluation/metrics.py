"""The user's own columns of a report."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from inspect import signature
from typing import Any

from torch import Tensor

from unfold.core import InputError, Problem, checks

Metric = Callable[[Any, Tensor], Any]
"""From a problem and a feasible solution to a real value for each sample, `[B]`."""

COLUMNS = (
    *("method", "iterations", "mean", "% of reference", "gap", "5th pct.", "worst"),
    *("ms", "over seeds", "violation"),
)
"""The table's own columns."""

FEASIBLE = "feasible, %"
"""The column of a problem with constraints."""


class MetricError(InputError):
    """A fault of a metric, for which no method is to blame."""


def check_metrics(metrics: object) -> None:
    """Refuse what is not a mapping from new names to functions."""
    if not isinstance(metrics, Mapping | None):
        raise InputError(f'metrics must be like {{"name": function}}; got {metrics!r:.60}')
    for name, function in (metrics or {}).items():
        if not (isinstance(name, str) and name and callable(function)):
            raise InputError(f"metrics must map names to functions; got {name!r}: {function!r:.60}")
        try:
            with suppress(ValueError):  # a built-in function may have no signature
                signature(function).bind("problem", "solution")
        except TypeError:
            raise InputError(
                f"the metric {name} must take two arguments: problem, solution"
            ) from None
        if name in COLUMNS:
            raise InputError(f"metrics: the table has a column {name!r} already; rename yours")


def measured(
    metrics: Mapping[str, Metric],
    problem: Problem,
    solution: Tensor,
    label: str,
    first: int,
    scored: Tensor,
) -> dict[str, Tensor]:
    """Each metric `[B]` of the samples from number `first` on. It is NaN where not `scored`."""
    found = {}
    for name, function in metrics.items():
        try:  # on a copy, so that a metric that works in place changes no other result
            values = checks.as_tensor("its result", function(problem, solution.clone()))
        except InputError as error:
            raise MetricError(f"the metric {name}: {error}") from error
        if values.shape != (len(problem),) or values.is_complex():
            raise MetricError(
                f"the metric {name} must return a real value for each sample, [{len(problem)}]; "
                f"got {values.dtype} {list(values.shape)}"
            )
        values, scored = values.cpu().double(), scored.cpu()
        if (bad := scored & ~values.isfinite()).any():
            sample = first + int(bad.nonzero()[0])
            raise MetricError(f"the metric {name} is NaN or infinite for {label} (sample {sample})")
        found[name] = values.where(scored, float("nan"))
    return found
