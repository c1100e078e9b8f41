name: SevenCells
users: 6  # users in each cell
rx: 4  # antennas of a receiver
tx: 128  # antennas of a transmitter
streams: 1  # streams for each user
power_dbm: 20.0  # a station's budget
noise_dbm: -90.0  # the noise power
shadowing_db: 8.0  # the deviation of log-normal shadowing
station_distance_km: 0.8  # the distance of neighbouring stations
min_distance_km: 0.035  # the least distance of a user from its station
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
