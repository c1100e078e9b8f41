name: RayleighDownlink
cells: 1  # cells, each with one station
users: 8  # users in each cell
rx: 1  # antennas of a receiver
tx: 8  # antennas of a transmitter
streams: 1  # streams for each user
power: 100.0  # a station's budget, linear
noise: 1.0  # the noise power, in the unit of the power
subcarriers: 1  # subcarriers that share a precoder
error: 0.0  # the share of the channel's power that the estimate misses
groups: 1  # groups of antennas, which share the power equally
spread_db: 0.0  # the deviation of log-normal gains
spacing_khz: 120.0  # the distance of the subcarriers
delay_spread_ns: 300.0  # that of an exponential delay profile
truth: false  # score on the true channel, while methods see the estimate
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
