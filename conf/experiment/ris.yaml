# @package _global_
# The sum rate with reconfigurable surfaces of every size.
defaults:
  - override /scenario: random_surfaces
  - override /algorithm: phase_ascent
  - override /loss: log_objective

algorithm:
  rounds: 4
  unlearned: 5
network:
  layers: 12
  adaptive: true
  width: 16
  starts: 12
  prune_after: [3, 6, 9, 11]
training:
  validation_samples: 16
  batch_size: 32
  learning_rate: 0.01
  adaptive_learning_rate: 0.001
  validate_every: 150
trainer:
  max_steps: 600
