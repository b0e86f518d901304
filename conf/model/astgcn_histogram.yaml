# @package _global_
# One attention graph network whose histogram forecasts can have two modes (Li, ch. 4).
defaults:
  - astgcn_ensemble
  - _self_
model:
  members: 1
  head: histogram
