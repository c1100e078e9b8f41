# @package _global_
# The 7-cell network, with nothing larger than rx x rx factorized.
defaults:
  - override /scenario: seven_cells
  - override /algorithm: inverse_free_wmmse
  - override /loss: gap

network:
  layers: 4
  adaptive: true
training:
  samples: 512
  validation_samples: 64
  batch_size: 4
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 1000
evaluation:
  samples: 208
