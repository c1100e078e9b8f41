# @package _global_
# 10 links under moderate interference and a total power of 10.
defaults:
  - override /scenario: random_network
  - override /algorithm: iterative_minimax
  - override /loss: imitation_then_gap

network:
  layers: 4
  adaptive: true
training:
  samples: 2048
  validation_samples: 1024
  batch_size: 32
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 1000
evaluation:
  samples: 1024
  precision: complex128
