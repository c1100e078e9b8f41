"""How does the rate grow with the elements of a reconfigurable surface?

A station of 4 antennas serves 4 users 200 m away, and a surface stands beside them. With random
phases it adds little. With designed phases its paths add up in amplitude, and the rate keeps
growing. Two bits a phase lose a few percent.
"""

import matplotlib.pyplot as plt
import torch

import unfold
from unfold.phases import PlacedSurface, no_surface, random_phases

SAMPLES = 64
ELEMENTS = [25, 50, 100, 200, 400]

torch.set_grad_enabled(False)
network, rows = unfold.load("ris"), []
for elements in ELEMENTS:
    problem = PlacedSurface(elements=elements).problem(range(SAMPLES))
    two_bits = problem.with_bits(2)
    rows.append(
        {
            "no surface": no_surface(problem),
            "random phases": problem.objective(random_phases(problem)),
            "network, 2 bits": two_bits.objective(network(two_bits)),
            "WMMSE and CG, 100 iterations": unfold.solve(unfold.AlternatingCG(), problem).objective,
            "network": problem.objective(network(problem)),
        }
    )

for label, marker in zip(rows[0], "xv^so", strict=True):
    rates = [float(row[label].mean()) for row in rows]
    print(f"{label}: {rates[-1]:.2f} bit/s/Hz with {ELEMENTS[-1]} elements")
    plt.plot(ELEMENTS, rates, marker=marker, label=label)
plt.xlabel("elements")
plt.ylabel("sum rate, bit/s/Hz")
plt.legend(reverse=True)
plt.savefig("surface_elements.png", dpi=130, bbox_inches="tight")
