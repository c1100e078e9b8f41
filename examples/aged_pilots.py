"""How much does learning gain when the station has only noisy, old pilots?

Eight users move at up to 30 km/h. Every method sees their last eight soundings, and is scored on
the channel 5 ms later. The baselines are tuned at each pilot SNR. Bars are 95% intervals.
"""

import matplotlib.pyplot as plt

import unfold
from unfold.sounding import MovingUsers

SAMPLES = 32

sweep = {"pilot_snr_db": [-10.0, 0.0, 10.0]}
report = unfold.evaluate(
    {"network": "sounding"}, MovingUsers(), samples=SAMPLES, repeats=0, sweep=sweep
)
shown = ["network", "SparseBayes", "own Wiener", "Prony", "LMMSE", "last sounding"]
for name in shown:
    print(f"{name}: {report[name].values.mean():.2f} bit/s/Hz at a pilot SNR of 0 dB")

curves = report.select(shown).sweep
assert curves is not None
curves.draw(plt.gca())
plt.legend()
plt.savefig("aged_pilots.png")
