# @package _global_
# Simulated Luxembourg City, 26 sections: a normal morning, then an accident (Ma and Pigné).
dataset:
  _target_: trafficcli.data.datasets.luxembourg.Luxembourg
  split:
    validation: "2019-01-02"
    test: "2019-01-03"
task:
  target: speed
  history: 1
  horizon: 1
