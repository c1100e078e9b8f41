# @package _global_
# One cell, 4 antennas, 4 single-antenna users, power 10 and noise 1.
defaults:
  - override /scenario: rayleigh
  - override /algorithm: fast_wmmse
  - override /loss: imitation_then_gap

network:
  layers: 4
  adaptive: true
training:
  samples: 8192
  validation_samples: 1024
  batch_size: 128
  learning_rate: 0.02
  validate_every: 100
trainer:
  max_steps: 2000
evaluation:
  samples: 1024
