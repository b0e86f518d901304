# @package _global_
# astgcn_ensemble with the published method and sizes, which need a GPU.
defaults:
  - astgcn_ensemble
  - _self_
model:
  members: 15
  head: published_beta
  extended: false
  level_shifts: 0.0
  temporal_layers: 2
  blocks: 10
  hidden: 64
  k: 5
  most_neighbours: null
  example_sensors: 1
  kernel: 5
  patch: 1
  filter_features: null
  shared_filters: false
  normalisation: batch
training:
  epochs: 50
  batch_size: 16
  batches_per_epoch: null
  learning_rate: 1.0e-3
  weight_decay: 0.0
  weight_average: 0.0
