# @package _global_
# Algorithm 3 of Shen et al. on the 7-cell network: one step size and one extrapolation a layer.
defaults:
  - override /scenario: seven_cells
  - override /algorithm: extrapolated_qt
  - override /loss: gap

network:
  layers: 8
training:
  samples: 1024
  validation_samples: 64
  batch_size: 8
  learning_rate: 0.1
  validate_every: 100
trainer:
  max_steps: 1000
evaluation:
  samples: 208
