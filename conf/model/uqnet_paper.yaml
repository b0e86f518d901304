# @package _global_
# Trajectories: uqnet at the published sizes, for a GPU.
defaults:
  - uqnet
  - _self_
model:
  members: 7
  width: 128
  polyline_layers: 3
  lane_layers: 2
  interaction_layers: 3
  dropout: 0.0
  lam: 5.0
  lane_weight: 10.0
  kept_lane_score: 0.95
  priors: false
  augment: false
  cells: null
  refined: null
  sharpen: false
  suppression: 1.5
training:
  epochs: 6
  batch_size: 8
  batches_per_epoch: null
  learning_rate: 1.0e-3
  weight_decay: 0.0
  weight_average: 0.0
