# @package _global_
# dgcn with the published method and sizes.
defaults:
  - dgcn
  - _self_
model:
  head: point
  k: 2  # for links of 400 m and steps of 2 minutes; longer steps need more (eq. 2.12)
  k_gru: 2
  most_neighbours: null
  example_sensors: 1
  hidden: 1
  context: null
  extended: false
  level_shifts: 0.0
  sampling: 4
training:
  epochs: 100
  batch_size: 128
  batches_per_epoch: null
  patience: 10
  learning_rate: 2.0e-2  # the thesis tunes it, and its decay; this did best on validation
  weight_decay: 0.0
  weight_average: 0.0
