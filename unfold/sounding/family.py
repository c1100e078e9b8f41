"""Soundings as training and evaluation see them."""

from torch import Tensor

from unfold.core import Family
from unfold.sounding.baselines import robust_precoder, tuned
from unfold.sounding.problem import Sounding


def _with_the_truth(truth: Sounding) -> Tensor:
    downlink = truth.downlink()
    solution = robust_precoder(downlink, iterations=100)
    return truth.by_subband(downlink.objective(solution)).mean(1)


FAMILY = Family(
    "sounding",
    Sounding,
    {
        "received": "time subband user rx tx",
        **dict.fromkeys(("pilot_noise", "noise", "weights"), "user"),
        "power": "",
    },
    bounds={"bound: WMMSE on the truth": _with_the_truth},
    details=lambda problem, solution: {"rates": problem.rates(solution)},
    solution_axes="subband user tx stream",
    tuned=tuned,
)
