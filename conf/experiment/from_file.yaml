# @package _global_
# Beamforming on your own channels: add scenario.path, scenario.axes and scenario.power.
defaults:
  - override /scenario: file
  - override /algorithm: fast_wmmse

network:
  layers: 4
  adaptive: true
training:
  learning_rate: 0.02
  validate_every: 100
trainer:
  max_steps: 1000
