# @package _global_
# The sum rate in one cell of single-antenna users, at little more than zero forcing's cost.
defaults:
  - override /scenario: random_cell
  - override /algorithm: gram_ascent
  - override /loss: log_objective

network:
  layers: 4
  adaptive: true
  width: 12
training:
  validation_samples: 64
  batch_size: 64
  learning_rate: 0.01
  adaptive_learning_rate: 0.01
  validate_every: 2000
trainer:
  max_steps: 12000
