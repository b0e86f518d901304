# @package _global_
# Trajectories: the INTERACTION challenge, for those who have it.
defaults:
  - parts/tracks
  - _self_
dataset:
  _target_: trafficcli.data.trajectories.datasets.Interaction
  validation: 0.1
  test: ["*_val/*"]
