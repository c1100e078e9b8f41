name: RayleighLink
rx: 2
tx: 4
power: 0.25
noise: 1.0
