# @package _global_
# Measured journey times on five M67 links, September 2024 (National Highways).
dataset:
  _target_: trafficcli.data.datasets.journey_sets.M67
task:
  target: journey_time
  history: 5
  horizon: 1
  level: 0.9
