# @package _global_
# A relay of 3 antennas at 0.2 from the second terminal, with unit powers and noise.
defaults:
  - override /scenario: relay_on_line
  - override /algorithm: relay_power_iteration
  - override /loss: imitation_then_gap

network:
  layers: 4
training:
  samples: 4096
  validation_samples: 1024
  batch_size: 128
  learning_rate: 0.03
  validate_every: 100
trainer:
  max_steps: 600
evaluation:
  samples: 1024
  precision: complex128
