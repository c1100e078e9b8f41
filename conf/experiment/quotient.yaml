# @package _global_
# Random 5 x 5 matrices, one column and alpha = 4.
defaults:
  - override /scenario: random_quotient
  - override /algorithm: iterative_eigen
  - override /loss: imitation_then_gap

network:
  layers: 4
training:
  samples: 8192
  validation_samples: 1024
  batch_size: 256
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 1000
evaluation:
  samples: 1024
  precision: complex128
