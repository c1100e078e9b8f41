"""What does a minimum rate for every user cost?

A utility of our own is the sum rate, less a smooth penalty for each user below 1 bit/s/Hz. The
report gets a column for the outage: the share of users below that rate.
"""

import matplotlib.pyplot as plt
from torch import Tensor

import unfold
from unfold.beamforming import Uneven

SAMPLES = 256


class MinimumRate(unfold.Utility):
    """Σ w r − 20 Σ (1.1 · least − r)₊². The margin of 10% makes up for a penalty's slack."""

    quantity, unit = "sum rate less the penalty", "bit/s/Hz"

    def __init__(self, least: float = 1.0) -> None:
        self.least = least

    def forward(self, rates: Tensor, weights: Tensor, spent: Tensor) -> Tensor:
        shortfall = (1.1 * self.least - rates).relu() * (weights > 0)
        return (weights * rates - 20 * shortfall.square()).sum(1)


def outage(problem: unfold.Beamforming, solution: Tensor) -> Tensor:
    """The share of users below 1 bit/s/Hz."""
    return (problem.rates(solution) < 1).double().mean((1, 2))


problem = Uneven(users=6, tx=6, power=30.0, spread_db=4.0).problem(range(SAMPLES))
wmmse = unfold.WMMSE(extrapolate=True)
solutions = {
    "sum rate": unfold.solve(wmmse, problem).solution,
    "minimum rate": unfold.solve(wmmse, problem.with_utility(MinimumRate()), 200).solution,
    "max-min": unfold.solve(unfold.MaxMinDuality(), problem.with_utility("max_min")).solution,
}
report = unfold.evaluate(solutions, problem, iterations=20, repeats=0, metrics={"outage": outage})
print(report.select(list(solutions), ["mean", "outage"]))

for name, solution in solutions.items():
    share = report[name].metrics["outage"].mean()
    print(f"{name}: {report[name].values.mean():.2f} bit/s/Hz, {share:.1%} of users in outage")
    plt.ecdf(problem.rates(solution).flatten().numpy(), label=name)
plt.axvline(1, color="black", linewidth=0.6)
plt.xlabel("rate of a user (bit/s/Hz)")
plt.ylabel("cumulative share")
plt.legend()
plt.savefig("own_utility.png")
