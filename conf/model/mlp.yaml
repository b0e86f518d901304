# @package _global_
# A multilayer perceptron over each sensor's recent past and its neighbours'.
defaults:
  - lstm
  - _self_
model:
  encoder: mlp
