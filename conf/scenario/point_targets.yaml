name: PointTargets
cells: 1  # stations, each with its own users and targets
users: 4  # users in a cell
rx: 1  # antennas of a user
tx: 16  # antennas that a station sends with
streams: 1  # streams for each user
power: 10.0  # a station's budget, linear
noise: 1.0  # the noise power at the users and the radar, in the unit of the power
tradeoff: 14.426950408889635  # the weight of sensing; this is 10 for a rate in nats
criterion: crb  # or fisher
echo: 20  # antennas that receive the echo
tx_rows: 4  # rows of the sending array; 1 is linear
echo_rows: 4  # rows of the receiving array
targets: 2  # of each station
target_gain: 0.1  # the modulus of an echo's amplitude
snapshots: 64  # symbols that the radar listens to
cross_gain: 0.1  # the mean gain from another cell's station to a user
coupling_gain: 0.01  # that from another station to a radar receiver
