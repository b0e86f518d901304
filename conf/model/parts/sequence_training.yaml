# @package _global_
training:
  epochs: 30
  batch_size: 2
  batches_per_epoch: 100
  patience: 6
  halve_rate_after: 2
  learning_rate: 3.0e-3
  weight_average: 0.997
