# @package _global_
# Spatio-temporal graph convolutional network (Yu et al.).
defaults:
  - parts/network
  - _self_
model:
  _target_: trafficcli.models.graph.stgcn.Stgcn
