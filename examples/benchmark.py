"""Does my method hold up beyond the setting that it was made for?

The benchmark runs any method on fixed settings. `miso` was trained on 4 users at 10 dB, and
`universal` on random sizes. Leave out `settings` to run all fifteen, and `race` to see
which classic solver first matches each network.
"""

import shutil

import unfold

SAMPLES = 64

methods = {"miso": unfold.load("miso"), "universal": unfold.load("universal")}
settings = ["miso_10db", "miso_30db", "overloaded", "three_cells", "siso_10_20db"]
report = unfold.benchmark(methods, settings=settings, samples=SAMPLES, repeats=0, race=False)
for name in methods:
    print(f"{name}: {report.mean_share(name):.1%} of 100 WMMSE iterations")
report.save("benchmark")
shutil.copy("benchmark/shares.png", "benchmark.png")
