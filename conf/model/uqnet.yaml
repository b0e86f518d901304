# @package _global_
# Trajectories: an ensemble of heat maps of a vehicle's place in 3 s (Li, ch. 5).
defaults:
  - override /dataset: junction
model:
  _target_: trafficcli.models.trajectory.uqnet.UqNet
  members: 3
  width: 48
  heads: 2
  polyline_layers: 0  # of attention within a line
  lane_layers: 1
  interaction_layers: 2
  dropout: 0.1
  lam: 1.0  # λ of the causal term; 0 is none
  lane_weight: 0.3  # of the lane scoring loss
  kept_lane_score: 1.0  # the decoder sees the best lanes up to this share of the score
  priors: true  # cells know the lanes under them, and their offset from constant velocity
  augment: true  # mirror cases, and shorten some histories
  cells: 128  # drawn for each training case; null is the whole map at 1 m
  resolution: 0.5  # of the forecast, in metres
  refined: 48  # blocks of 2 m that are scored at that resolution; null is all
  sharpen: true  # raise the map to the power that suits the validation cases
  suppression: null  # take peaks this many metres apart; null takes the boxes with most mass
training:
  epochs: 16
  batch_size: 32
  batches_per_epoch: 100
  learning_rate: 3.0e-3
  patience: 5
  halve_rate_after: 2
  weight_average: 0.99
