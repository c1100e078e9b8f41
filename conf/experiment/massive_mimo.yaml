# @package _global_
# The 7-cell network of Shen et al., with 128 x 4 antennas and 6 users a cell.
defaults:
  - override /scenario: seven_cells
  - override /algorithm: fast_wmmse
  - override /loss: gap

network:
  layers: 4
  adaptive: true
training:
  samples: 512
  validation_samples: 64
  batch_size: 4
  learning_rate: 0.05
  validate_every: 100
trainer:
  max_steps: 1500
evaluation:
  samples: 208
