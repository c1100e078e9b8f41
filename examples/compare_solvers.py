"""Classic solvers, one-shot precoders and a pretrained network on the same channels."""

import unfold
from unfold.beamforming import SevenCells, signal_to_leakage

problem = SevenCells().problem(range(2))
rates = {
    "signal-to-leakage": problem.objective(signal_to_leakage(problem)),
    "WMMSE, 4 iterations": unfold.solve(unfold.WMMSE(), problem, max_iterations=4).objective,
    "WMMSE, 100 iterations": unfold.solve(unfold.WMMSE(), problem, max_iterations=100).objective,
    "pretrained, 4 layers": problem.objective(unfold.load("massive_mimo")(problem)),
}
for name, rate in rates.items():
    print(f"{name}: {rate.mean():.1f} bit/s/Hz")
