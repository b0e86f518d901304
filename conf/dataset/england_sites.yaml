# @package _global_
# Flow at six English sites for a month, at 15 minutes (National Highways; Bouyahia et al.).
dataset:
  _target_: trafficcli.data.datasets.england.EnglandSites
  split:
    validation: "2018-01-18"
    test: "2018-01-22"
task:
  target: flow
  history: 4
  horizon: 4
