name: RandomNetwork
links: 10
rx: 4
tx: 3
interference: moderate
budget: total
power: 10.0
noise: 1.0
