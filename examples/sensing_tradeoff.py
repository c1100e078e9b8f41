"""What rate does a sharper radar cost, and where do the beams then point?

A linear array of 16 antennas serves 3 users and locates two targets. As the tradeoff grows, the
beams turn toward the targets. A bound four times lower costs almost no rate.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch

import unfold
from unfold.sensing import point_targets

SAMPLES = 32
TRADEOFFS = [0.1, 1, 10, 100, 1000]

torch.set_grad_enabled(False)
azimuth = np.radians([-35, 20])
channel = np.random.default_rng(0).normal(size=(SAMPLES, 1, 3, 1, 1, 16, 2)) @ [1, 1j] / 2**0.5
jacobian = point_targets(np.tile(azimuth, (SAMPLES, 1, 1)), 0.1, tx=16, echo=16, snapshots=16)
problem = unfold.ISAC(channel, jacobian, tradeoff=100, power=10)

network = unfold.load_for(problem)
report = unfold.evaluate({"isac": network}, problem, sweep={"tradeoff": TRADEOFFS}, repeats=0)
report = report.select(["isac", "communication alone", "sensing alone"])
for label, score in report.items():
    rate, bound = (values.mean() for values in score.metrics.values())
    print(f"{label}: {rate:.2f} bit/s/Hz, and a bound of {bound:.4f}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
assert report.sweep is not None
report.sweep.draw_tradeoff(left)
left.legend()
unfold.plot_beam_pattern(network(problem), azimuth, axes=right)
plt.savefig("sensing_tradeoff.png", dpi=130)
