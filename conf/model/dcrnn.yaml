# @package _global_
# Diffusion convolutional recurrent network (a rival in Li, ch. 2 and 3).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.dcrnn.Dcrnn
training:
  epochs: 14
