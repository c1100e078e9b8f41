name: CellFree
access_points: 8  # access points, each a group with its own budget
antennas: 2  # antennas of one access point
users: 6  # single-antenna users
pilots: 6  # orthogonal pilots, which the users take in turn
side_m: 300.0  # the side of the square area
shadowing_db: 4.0  # the deviation of log-normal shadowing
power_dbm: 23.0  # an access point's budget
pilot_dbm: 20.0  # a user's power in each symbol of its pilot
noise_dbm: -94.0  # the noise power
truth: true  # score on the true channel, while methods see the estimate
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
