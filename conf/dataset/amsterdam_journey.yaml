# @package _global_
# Journey time over 8.4 km of the Amsterdam ring, from its speeds (NDW, TU Delft).
dataset:
  _target_: trafficcli.data.datasets.amsterdam.AmsterdamJourney
  weekdays_only: true
  split:
    validation: "2018-11-01"
    test: "2019-03-01"
task:
  target: journey_time
  history: 5
  horizon: 1
  level: 0.9
