# @package _global_
# Trajectories: six paths by regression, a learned rival to uqnet.
defaults:
  - override /dataset: junction
model:
  _target_: trafficcli.models.trajectory.vectornet.VectorNet
training:
  epochs: 12
  batches_per_epoch: 100
  patience: 5
  halve_rate_after: 2
  weight_average: 0.99
