# Any argument of the problem is a key too, such as power, noise_dbm or streams.
name: FileScenario
path: null
variable: null
axes: null
family: beamforming
split: [0.7, 0.1, 0.2]
