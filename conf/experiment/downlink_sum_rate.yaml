# @package _global_
# The sum rate of estimated, wideband downlinks with group budgets, of every size.
defaults:
  - override /scenario: random_downlinks
  - override /algorithm: downlink_ascent
  - override /loss: log_objective

scenario:
  interfering: 0.4
network:
  layers: 8
  adaptive: true
  messages: true
  starts: 4
  prune_after: [5, 7]
loss:
  earlier_layers: 0.1
training:
  validation_samples: 16
  batch_size: 16
  learning_rate: 0.005
  adaptive_learning_rate: 0.001
  validate_every: 500
trainer:
  max_steps: 4500
