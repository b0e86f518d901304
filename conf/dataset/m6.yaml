# @package _global_
# M6 north, six links, weekdays of 2014 at 15 minutes (National Highways).
dataset:
  _target_: trafficcli.data.datasets.m6.M6
  weekdays_only: true
  hours: [7, 21]
  split:
    validation: "2014-09-01"
    test: "2014-11-01"
task:
  target: speed
  history: 4
  horizon: 4
