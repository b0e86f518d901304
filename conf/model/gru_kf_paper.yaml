# @package _global_
# gru_kf with the published method and sizes.
defaults:
  - parts/aided_filter@model
  - parts/published_transition@model
  - _self_
model:
  matrices: full
  lam: 0.8
  dropout: 0.5
  sequence_length: 168
  hidden: null
  level_features: false
  trusting_start: false
  relative_factor: false
training:
  epochs: 100
  batch_size: 8
  batches_per_epoch: 32
  learning_rate: 1.0e-4
  halve_rate_after: null
  weight_average: 0.0
