"""How many radio chains and bits does a hybrid array need?

An 8 × 8 array serves 4 users on 8 subcarriers, over clustered channels. Each chain up to the fourth
adds a stream. Further chains close the gap to a fully digital array, and make up for coarse phases.
"""

import matplotlib.pyplot as plt
import torch

import unfold
from unfold.phases import Clustered, fully_digital

SAMPLES = 32
CHAINS = [2, 3, 4, 6, 8]

torch.set_grad_enabled(False)
network = unfold.load("hybrid")
channel = Clustered(tx=64, tx_rows=8, subcarriers=8).problem(range(SAMPLES)).channel
for bits, marker in ((1, "v"), (2, "^"), (None, "o")):
    problems = [unfold.Hybrid(channel, chains, power=1.0, bits=bits) for chains in CHAINS]
    rates = [float(problem.objective(network(problem)).mean()) for problem in problems]
    label = f"phases of {bits} bit" if bits else "continuous phases"
    print(f"{label}: {rates[-1]:.2f} bit/s/Hz with {CHAINS[-1]} chains")
    plt.plot(CHAINS, rates, marker=marker, label=label)

digital = float(fully_digital(problems[0]).mean())
print(f"fully digital: {digital:.2f} bit/s/Hz")
plt.axhline(digital, color="0.4", linestyle="--", label="fully digital")
plt.xlabel("radio chains")
plt.ylabel("sum rate, bit/s/Hz")
plt.legend(reverse=True)
plt.savefig("hybrid_chains.png", dpi=130, bbox_inches="tight")
