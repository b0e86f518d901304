# @package _global_
# An MLP with embeddings of the sensor, the time of day and the weekday (Shao et al., 2022).
defaults:
  - parts/network
  - _self_
model:
  _target_: trafficcli.models.rivals.stid.Stid
training:
  epochs: 24
  batch_size: 256
  batches_per_epoch: 300
  learning_rate: 2.0e-3
