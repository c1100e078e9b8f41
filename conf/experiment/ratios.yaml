# @package _global_
# 5 ratios of random 4 x 9 matrices.
defaults:
  - override /scenario: random_ratios
  - override /algorithm: conventional_qt
  - override /loss: imitation_then_gap

network:
  layers: 4
  adaptive: true
training:
  samples: 2048
  validation_samples: 1024
  batch_size: 64
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 1000
evaluation:
  samples: 1024
  precision: complex128
