# @package _global_
# T-GCN's benchmark: 207 METR-LA sensors for a week at 5 minutes.
dataset:
  _target_: trafficcli.data.datasets.los_loop.LosLoop
  split:  # rows 1411 and 1612
    validation: "2012-03-05T21:35"
    test: "2012-03-06T14:20"
task:
  target: speed
  history: 12
  horizon: 12
