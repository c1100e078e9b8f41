name: RayleighSurface
users: 4  # users in the cell
rx: 1  # antennas of a user
tx: 4  # antennas of the station
streams: 1  # streams for each user
elements: 16  # of the surface
direct_gain: 1.0  # the mean gain of the direct paths; 0 is blocked
power: 10.0  # the budget, linear
noise: 1.0  # the noise power, in the unit of the power
bits: null  # of a phase shifter; null is continuous
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
