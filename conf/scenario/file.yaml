# Any argument of the problem is a key too, such as power, noise_dbm or streams.
name: FileScenario
path: null  # a file, a folder or a glob
variable: null  # the array in the file
axes: null  # a name for each of its axes, or a preset
family: beamforming  # the kind of problem, or the class name of your own SmoothProblem
split: [0.7, 0.1, 0.2]  # shares or counts of samples to train, validate and test on
