# @package _global_
# Graph convolutional network (a rival in Wu et al.).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.gcn.Gcn
