name: TR38901Users
model: uma  # umi, uma or rma
users: 8  # users in the cell
rx: 1  # antennas of a user
streams: 1  # streams for each user
columns: 8  # columns of the station's panel
rows: 2  # rows of that panel
polarizations: 2  # antennas in each of its places
groups: 1  # groups of antennas, which share the power equally
subbands: 12  # subbands, each with its own precoders
spacing_khz: 720.0  # the distance of the subbands
soundings: 8  # how many the station remembers
interval_ms: 5.0  # the time between two soundings
ahead: 1.0  # when the precoders are used, in intervals after the last sounding
carrier_ghz: 3.5  # the carrier frequency
speed_kmh: 30.0  # the highest speed of a user
slowest: 0.0  # the least, as a share of the highest
pilot_snr_db: 0.0  # the mean power of an entry of the channel, over the pilots' noise
snr_db: 20.0  # the same times the station's power, over the noise
spread_db: 0.0  # the deviation of a log-normal gain for each user
