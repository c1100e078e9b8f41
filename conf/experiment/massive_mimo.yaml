# @package _global_
# The 7-cell network of Shen et al., with 128 x 4 antennas and 6 users a cell.
defaults:
  - override /scenario: seven_cells
  - override /algorithm: fast_wmmse

network:
  layers: 4
  adaptive: true
training:
  samples: 1024
  validation_samples: 64
  batch_size: 8
  learning_rate: 0.02
  validate_every: 100
trainer:
  max_steps: 1000
evaluation:
  samples: 208
