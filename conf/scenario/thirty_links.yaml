name: ThirtyLinks
rx: 4
tx: 3
intracell: moderate
intercell: low
noise: 1.0
