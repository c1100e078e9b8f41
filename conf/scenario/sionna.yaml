# Needs the sionna extra.
name: TR38901
model: umi
users: 4
rx: 1
rows: 2
columns: 8
streams: 1
carrier_ghz: 3.5
power_dbm: 44.0
noise_dbm: -94.0
