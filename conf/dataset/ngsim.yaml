# @package _global_
# Trajectories: 23 clips of Lankershim Boulevard, Peachtree Street and US-101.
defaults:
  - parts/tracks
  - _self_
dataset:
  _target_: trafficcli.data.trajectories.datasets.Ngsim
  # Clips that overlap in time are in one part.
  validation: ["*Lanker-2_23_*", "*Peach-2_1_*", "*US101-10_3_*"]
  test: ["*Lanker-2_18_*", "*Lanker-2_25_*", "*Peach-4_[57]_*", "*US101-22_3_*", "*US101-4_3_*"]
