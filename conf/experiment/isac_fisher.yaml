# @package _global_
# Algorithm 3 of Shen et al. on three cells that sense and communicate.
defaults:
  - override /scenario: point_targets
  - override /algorithm: extrapolated_qt
  - override /loss: objective

scenario:
  cells: 3
  tx: 32
  echo: 32
  criterion: fisher
  tradeoff: 0.005
network:
  layers: 8
  adaptive: true
  width: 16
training:
  samples: 512
  validation_samples: 64
  batch_size: 8
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 600
