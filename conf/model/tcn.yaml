# @package _global_
# A temporal convolutional network over each sensor's recent past and its neighbours'.
defaults:
  - lstm
  - _self_
model:
  encoder: tcn
