# @package _global_
# A network that has learned from other roads, tuned to yours in about a minute.
model:
  _target_: trafficcli.models.anyroad.model.AnyRoad
training:
  epochs: 10
  batch_size: 512
  batches_per_epoch: 200
  learning_rate: 1.0e-3
  weight_decay: 0
  patience: 3
  halve_rate_after: 1
  weight_average: 0.995
