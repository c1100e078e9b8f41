# @package _global_
# The least rate of beamforming problems of every size.
defaults:
  - override /scenario: random_sizes
  - override /algorithm: max_min_duality
  - override /loss: log_objective

scenario:
  utility: max_min
  aligning: 0.75
algorithm:
  rounds: 8
network:
  layers: 10
  adaptive: true
  messages: true
  starts: 12
  prune_after: [4, 7, 9]
loss:
  earlier_layers: 0.25
training:
  validation_samples: 8
  batch_size: 10
  learning_rate: 0.003
  adaptive_learning_rate: 0.001
  validate_every: 250
trainer:
  max_steps: 1000
