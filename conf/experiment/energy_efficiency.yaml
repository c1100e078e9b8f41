# @package _global_
# The energy efficiency of beamforming problems of every size.
defaults:
  - override /scenario: random_sizes
  - override /algorithm: fast_link_ascent
  - override /loss: log_objective

scenario:
  utility: {name: energy_efficiency, circuit_power: 1.0}
  aligning: 0.3
  highest_db: 45.0  # at the whole budget, of which little may be worth spending
  budgets_db: [-12.0, 20.0]  # only budget · inefficiency / circuit_power matters
network:
  layers: 8
  adaptive: true
  messages: true
  starts: 8
  prune_after: [2, 5]
loss:
  earlier_layers: 0.25
training:
  validation_samples: 16
  batch_size: 16
  learning_rate: 0.003
  adaptive_learning_rate: 0.001
  validate_every: 500
trainer:
  max_steps: 3000
