"""A smooth iteration on the optimality condition (56). It is not in the paper."""

import torch
from torch import Tensor

from unfold.core import Knobs, Trail, extrapolate, relax
from unfold.linalg import cholesky, normalize
from unfold.relay.algorithm import RelayAlgorithm
from unfold.relay.forms import times
from unfold.relay.problem import TwoWayRelay


class RelayPowerIteration(RelayAlgorithm[Trail]):
    """g ← (B_1/b_1 + B_2/b_2)⁻¹ (A_1/a_1 + A_2/a_2) g, where a_i and b_i are the forms at g.

    It is one step of the power method, and needs no eigendecomposition. It is not proven monotone.
    """

    patience = 2

    def start(self, problem: TwoWayRelay, solution: Tensor | None) -> Trail:
        g = self.first_vector(problem, solution)
        return Trail(g, g)

    def step(self, problem: TwoWayRelay, state: Trail, knobs: Knobs) -> Trail:
        forms = problem.reduction.forms
        g = normalize(extrapolate(state.point, state.previous, knobs.extrapolation))
        wanted, noise = forms.powers(g)
        pull = (times(forms.total, g[:, None]) / (wanted + noise)[..., None]).sum(1)
        root = cholesky((forms.noise / noise[..., None, None]).sum(1))
        target = torch.cholesky_solve(pull[..., None], root)[..., 0]
        return Trail(normalize(relax(g, target, knobs.step_size)), state.point)
