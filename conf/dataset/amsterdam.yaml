# @package _global_
# Amsterdam ring, 193 links, weekday mornings at 4 minutes (NDW, TU Delft).
dataset:
  _target_: trafficcli.data.datasets.amsterdam.Amsterdam
  weekdays_only: true
  split:
    validation: "2018-11-01"
    test: "2019-03-01"
task:
  target: speed
  history: 15
  horizon: 10
