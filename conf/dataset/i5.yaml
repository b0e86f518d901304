# @package _global_
# I-5 north in Orange County, 88 stations, October 2025 at 5 minutes (Caltrans PeMS).
dataset:
  _target_: trafficcli.data.datasets.i5.Interstate5
  min_observed: 0.5
  split:
    validation: "2025-10-22"
    test: "2025-10-27"
task:
  target: speed
  history: 12
  horizon: 12
