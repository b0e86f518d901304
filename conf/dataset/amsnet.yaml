# @package _global_
# Amsterdam ring, 193 links at 2 minutes, in shuffled weeks of 2018 (Li, ch. 2).
dataset:
  _target_: trafficcli.data.datasets.amsnet.AmsNet
  weekdays_only: true
  split:  # 43, 4 and 5 weeks
    validation: "2018-10-29"
    test: "2018-11-26"
task:
  target: speed
  history: 15
  horizon: 10
