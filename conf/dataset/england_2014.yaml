# @package _global_
# 24 links of English motorways and A roads in 2014, at 15 minutes (National Highways).
dataset:
  _target_: trafficcli.data.datasets.m6.England2014
  holidays: GB-ENG
  split:
    validation: "2014-09-01"
    test: "2014-11-01"
task:
  target: speed
  history: 4
  horizon: 4
