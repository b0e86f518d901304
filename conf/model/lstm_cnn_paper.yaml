# @package _global_
# lstm_cnn with the published inputs, loss and sizes.
defaults:
  - lstm_cnn
  - _self_
model:
  miss_weight: 0
  cover_regimes: false
  days: P3
  working_days: true  # the paper has weekdays only
  use_profile: false
  anchored: false
  gap_marks: false
  proportional: false
  log_speeds: false
  hidden: 64
  channels: [64, 128, 256]
  stream_features: 128
training:
  epochs: 20
  batch_size: 64
  batches_per_epoch: null
  halve_rate_after: null
  learning_rate: 1.0e-4
  weight_average: 0.0
