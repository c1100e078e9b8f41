"""The two ends of the tradeoff. Each is scored by the problem's own objective."""

import torch
from torch import Tensor

from unfold.beamforming import WMMSE
from unfold.core import solve
from unfold.sensing.problem import ISAC
from unfold.sensing.wmmse import SensingWMMSE


def communication_alone(problem: ISAC) -> Tensor:
    """The precoders for the sum rate, from 100 iterations of WMMSE with extrapolation."""
    return solve(WMMSE(extrapolate=True), problem.communication(), 100, 1e-6).solution


def sensing_alone(problem: ISAC) -> Tensor:
    """The beams for the sensing term, from up to 200 iterations of `SensingWMMSE`."""
    tensors = dict(zip(problem.arguments, problem.tensors(), strict=True))
    tensors["weights"] = torch.zeros_like(problem.weights)
    tensors["tradeoff"] = torch.ones_like(problem.tradeoff)
    return solve(SensingWMMSE(), problem.with_tensors([*tensors.values()]), 200, 1e-7).solution
