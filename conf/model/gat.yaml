# @package _global_
# An encoder-decoder of graph attention GRUs (a rival in Li, ch. 2).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.gat.Gat
training:
  epochs: 12
