name: Rayleigh
cells: 1  # cells, each with one station
users: 4  # users in each cell
rx: 1  # antennas of a receiver
tx: 4  # antennas of a transmitter
streams: 1  # streams for each user
power: 10.0  # a station's budget, linear
noise: 1.0  # the noise power, in the unit of the power
cross_gain: 1.0  # the mean gain from other cells
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
