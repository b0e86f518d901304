# @package _global_
# A deep CNN over the image of sensors and steps (a rival in Li, ch. 2).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.dcnn.Dcnn
