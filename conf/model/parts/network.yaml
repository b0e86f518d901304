# @package _global_
defaults:
  - windowed@model
  - _self_
training:
  epochs: 20
  batch_size: 8
  batches_per_epoch: 200
  patience: 5
  halve_rate_after: 2
  learning_rate: 4.0e-3
  weight_average: 0.99
