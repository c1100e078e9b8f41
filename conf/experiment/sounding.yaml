# @package _global_
# One chain from noisy, aged soundings to precoders, trained on random sizes, speeds and SNRs.
defaults:
  - override /scenario: random_soundings
  - override /algorithm: sparse_bayes
  - override /loss: log_objective

network:
  layers: 4
  adaptive: true
  width: 8
precoder:
  algorithm: FastDownlink
  layers: 4
  adaptive: true
  width: 16
training:
  validation_samples: 4
  batch_size: 2
  learning_rate: 0.02
  adaptive_learning_rate: 0.006
  validate_every: 1000
trainer:
  max_steps: 9000
