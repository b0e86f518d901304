# @package _global_
# A U-Net of STGCN blocks (Li, app. A).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.unet_stgcn.UnetStgcn
training:
  epochs: 14
