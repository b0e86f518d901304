# @package _global_
# METR-LA, 207 sensors, from your copy, with the field's split and masked scores.
dataset:
  _target_: trafficcli.data.datasets.benchmarks.MetrLa
  split:
    validation: 0.7
    test: 0.8
task:
  target: speed
  history: 12
  horizon: 12
