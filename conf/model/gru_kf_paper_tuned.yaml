# @package _global_
# The published network and loss, with a better start, prior for F and training.
defaults:
  - gru_kf_paper
  - _self_
model:
  trusting_start: true
  shrink_to: identity
  pool_minutes: 30
training:
  epochs: 40
  batch_size: 8
  learning_rate: 1.0e-3
  halve_rate_after: 3
