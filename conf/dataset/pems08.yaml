# @package _global_
# PEMS08, flow at 170 sensors, from your copy, with the field's split and masked scores.
dataset:
  _target_: trafficcli.data.datasets.benchmarks.Pems08
  split:
    validation: 0.6
    test: 0.8
task:
  target: flow
  history: 12
  horizon: 12
