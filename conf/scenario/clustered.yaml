name: Clustered
users: 4  # users in the cell
rx: 1  # antennas of a user
tx: 64  # antennas of the station
streams: 1  # streams for each user
chains: 4  # radio chains
subcarriers: 16  # which share the analog matrix
power: 10.0  # the budget on each subcarrier, linear
noise: 1.0  # the noise power, in the unit of the power
tx_rows: 1  # the rows of the station's array; 1 is linear
rx_rows: 1  # the rows of a user's array
clusters: 5  # of scatterers, for each user
rays: 10  # in each cluster
spread_degrees: 10.0  # the deviation of a ray's angles
delay_taps: 4.0  # the longest delay, in inverse bandwidths
bandwidth: 0.0  # as a share of the carrier, by which the beams squint
subarrays: false  # whether each chain drives its own run of antennas only
bits: null  # of a phase shifter; null is continuous
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
