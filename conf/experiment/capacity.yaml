# @package _global_
# 2 x 4 Rayleigh channels with a limit of 0.25 on each antenna.
defaults:
  - override /scenario: rayleigh_link
  - override /algorithm: capacity_fixed_point
  - override /loss: imitation_then_gap

network:
  layers: 4
  adaptive: true
training:
  samples: 8192
  validation_samples: 1024
  batch_size: 256
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 1500
evaluation:
  samples: 1024
  precision: complex128
