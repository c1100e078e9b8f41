name: RandomRatios
ratios: 5
rows: 4
dimension: 9
power: 1.0
noise: 1.0
