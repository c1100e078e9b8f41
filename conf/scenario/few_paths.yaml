name: FewPaths
users: 4  # users in the cell
rx: 1  # antennas of a user
tx: 64  # antennas of the station
streams: 1  # streams for each user
chains: 4  # radio chains
subcarriers: 1  # which share the analog matrix
power: 10.0  # the budget on each subcarrier, linear
noise: 1.0  # the noise power, in the unit of the power
paths: 8  # to each user
subarrays: false  # whether each chain drives its own run of antennas only
bits: null  # of a phase shifter; null is continuous
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
