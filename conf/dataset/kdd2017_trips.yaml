# @package _global_
# A week of single trips on the same routes, cleaned with ST-DBSCAN (KDD Cup 2017).
dataset:
  _target_: trafficcli.data.datasets.journey_sets.Kdd2017
  clean: st_dbscan
task:
  target: journey_time
  history: 5
  horizon: 1
  level: 0.9
