# @package _global_
# Proportional fairness on beamforming problems of every size.
defaults:
  - override /scenario: random_sizes
  - override /algorithm: fast_link_ascent
  - override /loss: log_objective

scenario:
  utility: proportional_fair
  aligning: 0.5
algorithm:
  rounds: 4
network:
  layers: 10
  adaptive: true
  messages: true
  starts: 8
  prune_after: [4, 7, 9]
loss:
  earlier_layers: 0.25
training:
  validation_samples: 8
  batch_size: 12
  learning_rate: 0.003
  adaptive_learning_rate: 0.001
  validate_every: 250
trainer:
  max_steps: 2500
