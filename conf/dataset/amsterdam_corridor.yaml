# @package _global_
# Six links along 8 km of the Amsterdam ring (NDW, TU Delft).
defaults:
  - amsterdam
  - _self_
dataset:
  sensors: ["38", "42", "46", "50", "54", "58"]
task:
  history: 5
  horizon: 5
