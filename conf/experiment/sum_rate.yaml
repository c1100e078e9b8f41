# @package _global_
# The sum rate of beamforming problems of every size.
defaults:
  - override /scenario: random_sizes
  - override /algorithm: fast_link_ascent
  - override /loss: log_objective

scenario:
  aligning: 0.12
network:
  layers: 8
  adaptive: true
  messages: true
  starts: 6
  prune_after: [2, 4, 5]
loss:
  earlier_layers: 0.25
training:
  validation_samples: 16
  batch_size: 16
  learning_rate: 0.003
  adaptive_learning_rate: 0.001
  validate_every: 500
trainer:
  max_steps: 8000
