"""Can one hybrid array serve four users and light three radar targets?

64 antennas with 4 radio chains send V, the product of an analog and a digital part, at 12 dB. The
objective is the sum rate less 0.3 ‖V V^H − Ψ‖², where Ψ is the covariance that the radar wants.
This is the problem of Nguyen et al. (arXiv 2307.04376), with channels and a Ψ of our own.
"""

import math

import matplotlib.pyplot as plt
import torch
from torch import Tensor

import unfold

SAMPLES = 32


class HybridRadar(unfold.SmoothProblem):
    """The noise is 1, and `target` is Ψ."""

    axes = {"channel": "user tx", "target": "tx tx", "power": ""}

    def variables(self) -> dict[str, unfold.Set]:
        tx, users = self.sizes["tx"], self.sizes["user"]  # there is one chain for each user
        return {"analog": unfold.Phases(tx, users), "digital": unfold.Free(users, users)}

    def initial(self) -> dict[str, Tensor]:
        """The matched filter's phases, and zero forcing behind them."""
        analog = self.channel.mH.sgn()
        return {"analog": analog, "digital": torch.linalg.inv(self.channel @ analog)}

    def precoder(self, analog: Tensor, digital: Tensor) -> Tensor:
        """V `[B, tx, user]`, scaled to the budget."""
        v = analog @ digital
        return v * (self.power / v.abs().square().sum((1, 2))).sqrt()[:, None, None]

    def objective_of(self, analog: Tensor, digital: Tensor) -> Tensor:
        v = self.precoder(analog, digital)
        power = (self.channel @ v).abs().square()  # [B, user, beam]
        signal = power.diagonal(dim1=1, dim2=2)
        rate = (1 + signal / (power.sum(2) - signal + 1)).log2().sum(1)
        return rate - 0.3 * torch.view_as_real(v @ v.mH - self.target).square().sum((1, 2, 3))


def steering(degrees: Tensor) -> Tensor:
    """The channel `[..., tx]` toward these angles, from a half-wavelength linear array."""
    return torch.exp(-1j * math.pi * degrees.deg2rad().sin()[..., None] * torch.arange(64))


def pattern(covariance: Tensor) -> Tensor:
    """The power toward each of the `angles`, in dB."""
    return 10 * ((steering(angles) @ covariance) * steering(angles).conj()).sum(1).real.log10()


torch.manual_seed(0)
paths = torch.randn(SAMPLES, 4, 15, 1, dtype=torch.cfloat) / math.sqrt(15)
channel = (paths * steering(180 * torch.rand(SAMPLES, 4, 15) - 90)).sum(2)
lit = steering(torch.cat([centre + torch.linspace(-2, 2, 9) for centre in (-60, 0, 60)]))
budget, angles = 10**1.2, torch.linspace(-90, 90, 721)
target = lit.mH @ lit * (budget / lit.numel())
problem = HybridRadar(channel, target.expand(SAMPLES, -1, -1), budget)

start = problem.initial()
runs = {
    "GradientAscent": unfold.solve(unfold.GradientAscent(), problem, 400, 0),
    "LBFGS": (best := unfold.solve(unfold.LBFGS(), problem, 400, 0)),
    "LBFGS, digital start / 100": unfold.solve(
        unfold.LBFGS(), problem, 400, 0, start | {"digital": start["digital"] / 100}
    ),
}
_, (curves, beams) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for (name, result), style in zip(runs.items(), ("-", "-", "--"), strict=True):
    print(f"{name}: {result.objective.mean():.2f} after 400 iterations")
    curves.plot(result.history.mean(0), style, label=name)
curves.set(xlabel="iterations", ylabel="mean objective", ylim=(0, None))
curves.legend()
v = problem.precoder(**problem.unpack(best.solution))
beams.plot(angles, pattern(target), "k:", label="the radar's Ψ")
beams.plot(angles, pattern((v @ v.mH).mean(0)), "C1", label="LBFGS, on average")
beams.set(xlabel="angle (degrees)", ylabel="power (dB)", ylim=(-5, 32))
beams.legend(loc="upper center", ncols=2)
plt.savefig("hybrid_radar.png")
