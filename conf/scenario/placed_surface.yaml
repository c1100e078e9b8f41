name: PlacedSurface
users: 4  # users in the cell
rx: 1  # antennas of a user
tx: 4  # antennas of the station
streams: 1  # streams for each user
elements: 100  # of the surface
element_rows: 1  # the rows that they lie in
power_dbm: 10.0  # the station's budget
noise_dbm: -117.0  # the noise power
rician_factor: 10.0  # of the surface's links: the line of sight over the scattering, linear
surface_m: 200.0  # the surface's distance from the station, along x
users_m: 200.0  # the centre of the users' disc along x
offset_m: 30.0  # and along y
radius_m: 10.0  # that disc's radius
blockage_db: 0.0  # a further loss on the direct paths
bits: null  # of a phase shifter; null is continuous
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
