"""Choosing the pretrained network for a problem."""

from pathlib import Path
from typing import Any

from unfold.core import Family, InputError, Problem
from unfold.core.catalogue import CATALOGUE, networks_for
from unfold.core.checks import a_kind
from unfold.core.observed import views
from unfold.core.utilities import is_sum_rate, utility_of
from unfold.deploy.familiar import unfamiliar
from unfold.deploy.saved import load_pretrained


def load_for(problem: Problem) -> Any:
    """The pretrained network that suits a problem best: an `Unrolled`, or a `Chain` of two.

    It goes by the problem's class and its utility. A network that was trained on one scenario is
    chosen only for sizes and SNRs near that scenario's.

    Raises:
        InputError: If there is none. The message says why, and what to use instead.

    Examples:
        >>> from unfold.beamforming import Rayleigh
        >>> problem = Rayleigh(users=3, tx=8).problem(range(10))
        >>> unfold.load_for(problem)(problem).shape
        torch.Size([10, 1, 3, 8, 1])
    """
    return load_pretrained(network_for(problem))


def network_for(problem: Problem) -> str:
    """The name of the network that `load_for` returns."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"load_for takes a problem, such as unfold.Beamforming(channel, power) or "
            f"scenario.problem([0]); got {a_kind(problem)}"
        )
    family, seen = Family.of_any(problem), views(problem)[0]
    names = [x for x in networks_for(seen, family.name, family.axes) if CATALOGUE[x].shape]
    if family.steps_elsewhere:
        reason = f", whose objective is not that of {family.problem.__name__}"
    elif family.general_networks:
        return family.general_networks[0]
    elif near := [name for name in names if unfamiliar(name, seen) is None]:
        return near[0]
    elif names:
        reason = f" like this one: {names[0]} was trained on {unfamiliar(names[0], seen)}"
    else:
        reason = family.why_no_network if is_sum_rate(seen) else f" with {utility_of(seen)}"
    solver = next((type(make()).__name__ for make in family.solvers.values()), "an algorithm")
    raise InputError(
        f"there is no pretrained network for {a_kind(seen)}{reason}. Solve it with "
        f"{solver}, or unroll that and train it with unfold.train."
    )


def is_auto(source: object) -> bool:
    """Whether a network's name asks for the choice of `load_for`. A path that exists does not."""
    return isinstance(source, str) and source == "auto" and not Path(source).exists()
