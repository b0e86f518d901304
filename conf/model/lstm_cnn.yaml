# @package _global_
# Two-stream network for journey time intervals (Zhuang et al.).
defaults:
  - parts/windowed@model
  - _self_
model:
  _target_: trafficcli.models.interval.lstm_cnn.LstmCnn
  head: interval
  days: []  # earlier days whose spot speeds are read too, such as [1, 7]; or P0, P1, P2, P3
  weather: true
  use_profile: true  # also read the clock and the usual values
  hidden: 32  # of the LSTM stream
  stream: cnn  # or conv_lstm
  channels: [16, 16, 32]
  stream_features: 32
  fusion: 64
training:
  epochs: 40
  batch_size: 256
  batches_per_epoch: 60
  patience: 8
  halve_rate_after: 3
  learning_rate: 3.0e-3
  weight_average: 0.98
