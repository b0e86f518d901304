# @package _global_
# Transformers along time and across sensors, with adaptive embeddings (Liu et al., 2023).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.staeformer.Staeformer
training:
  learning_rate: 2.0e-3
