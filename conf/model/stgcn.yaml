# @package _global_
# Spatio-temporal graph convolutional network (Yu et al.).
defaults:
  - parts/network
  - _self_
model:
  _target_: trafficcli.models.graph.baselines.Stgcn
  hidden: 16
  order: 2  # hops of each graph convolution
