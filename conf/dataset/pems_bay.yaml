# @package _global_
# PEMS-BAY, 325 sensors, from your copy, with the field's split and masked scores.
dataset:
  _target_: trafficcli.data.datasets.benchmarks.PemsBay
  split:
    validation: 0.7
    test: 0.8
task:
  target: speed
  history: 12
  horizon: 12
