# @package _global_
# PEMS04, flow at 307 sensors, from your copy, with the field's split and masked scores.
dataset:
  _target_: trafficcli.data.datasets.benchmarks.Pems04
  split:
    validation: 0.6
    test: 0.8
task:
  target: flow
  history: 12
  horizon: 12
