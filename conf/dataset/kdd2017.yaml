# @package _global_
# Mean journey times on six urban routes, with rain (KDD Cup 2017).
dataset:
  _target_: trafficcli.data.datasets.journey_sets.Kdd2017
  journeys_by: departure
task:
  target: journey_time
  history: 5
  horizon: 1
  level: 0.9
