# @package _global_
dataset:
  kind: trajectories
  validation: 0.15  # patterns of recordings' names, or the share of each site's that comes last
  test: 0.15
  unseen_sites: []  # all their recordings are test
  cut_seconds: null  # first cut recordings into parts this long
  training_stride: 2  # steps of 0.1 s between one vehicle's training cases
sweep:
  metric: miss_rate
