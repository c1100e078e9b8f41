"""A new algorithm, trained, evaluated and exported with no edit to unfold.

python examples/my_algorithm.py train algorithm=custom algorithm.name=GradientAscent out=runs/mine
python examples/my_algorithm.py evaluate run=runs/mine
python examples/my_algorithm.py export run=runs/mine file=runs/mine/model.pt2
"""

import sys
from importlib import import_module

from torch import Tensor

import unfold
from unfold.beamforming import matched_filter
from unfold.core import scaled
from unfold.linalg import normalize


class GradientAscent(unfold.PointAlgorithm[unfold.Beamforming]):
    """Projected gradient ascent on the sum rate, in steps of a fixed length."""

    solves = unfold.Beamforming
    knobs = (unfold.StepSize(default=0.1), unfold.Extrapolation())

    def initial(self, problem: unfold.Beamforming) -> Tensor:
        return matched_filter(problem)

    def update(self, problem: unfold.Beamforming, point: Tensor, knobs: unfold.Knobs) -> Tensor:
        unit = problem.to_point(point)  # at unit power, so that the step size has no unit
        ascent = normalize(problem.surrogate(unit, problem.signals(unit)).gradient(), 3)
        return problem.to_solution(unit + scaled(ascent, knobs.step_size))


if __name__ == "__main__":
    import_module(f"unfold.cli.{sys.argv.pop(1)}").main()
