"""How do I draw the rate against the SNR for a paper?

A sweep repeats the comparison at each power, and `select` keeps five methods under the paper's
names. The report's folder gets the figure as a PDF, and its numbers as CSV and LaTeX. The right
panel shows the differences that the left one hides.
"""

import shutil

import unfold
from unfold.beamforming import Rayleigh

SAMPLES = 128

report = unfold.evaluate(
    {"universal": unfold.load("universal")},
    Rayleigh(users=4, tx=4),
    samples=SAMPLES,
    sweep={"power_db": [0, 10, 20, 30]},
    repeats=0,
)
names = {
    "universal": "unfolded, 6 layers and 6 starts",
    "LinkAscent, 6 starts": "its solver, 100 iterations and 6 starts",
    "WMMSE": "WMMSE, 100 iterations",
    "regularized zero forcing": "RZF",
    "matched filter": "MRT",
}
report.select(names).save("snr")  # snr/sweep.pdf, snr/sweep.csv and snr/sweep.tex
shutil.copy("snr/sweep.png", "rate_against_snr.png")
