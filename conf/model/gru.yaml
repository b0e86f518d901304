# @package _global_
# A GRU over each sensor's recent past and its neighbours'.
defaults:
  - lstm
  - _self_
model:
  encoder: gru
