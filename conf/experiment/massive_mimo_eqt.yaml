# @package _global_
# Algorithm 3 of Shen et al. on the 7-cell network: a step size and an extrapolation a layer.
defaults:
  - override /scenario: seven_cells
  - override /algorithm: extrapolated_qt
  - override /loss: gap

network:
  layers: 8
training:
  samples: 512
  validation_samples: 64
  batch_size: 2
  learning_rate: 0.02
  validate_every: 100
trainer:
  max_steps: 2000
evaluation:
  samples: 208
