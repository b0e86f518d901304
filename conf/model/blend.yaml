# @package _global_
# LightGBM and three MLPs, averaged with weights by step.
model:
  _target_: trafficcli.models.blend.Blend
  pool:  # each as a model's own config; null leaves one out
    gbdt:
      _target_: trafficcli.models.baselines.gbdt.BoostedTrees
      other_variables: true
    mlp:
      _target_: trafficcli.models.baselines.sequence.SequenceModel
      encoder: mlp
      hidden: 96
      members: 3
training:
  epochs: 30
  batch_size: 256
  batches_per_epoch: 400
  patience: 6
  halve_rate_after: 2
  learning_rate: 3.0e-3
  weight_average: 0.99
