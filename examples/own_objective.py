"""How far do I get with only an objective?

`smooth_surface.py`, shown below, is a whole problem: two variables and a sum rate. Autograd gives
the gradient, so `LBFGS` solves it, and `GradientAscent` unrolls into a network.
"""

import matplotlib.pyplot as plt
from smooth_surface import data

import unfold

STEPS = 300
SAMPLES = 256

network = unfold.Unrolled(unfold.GradientAscent(), layers=10)
network = unfold.train(network, data[:2048], STEPS, loss="objective")
report = unfold.evaluate(
    {"network": network}, data[2048:], samples=SAMPLES, iterations=40, repeats=0
)

for name, score in report.items():
    print(f"{name}: {score.values.mean():.2f} bit/s/Hz")
    if "untrained" not in name:  # its curve is that of GradientAscent
        plt.plot(score.history.mean(0), marker="o" if name == "network" else "", label=name)
plt.xlabel("layers or iterations")
plt.ylabel("mean sum rate (bit/s/Hz)")
plt.legend()
plt.savefig("own_objective.png")
