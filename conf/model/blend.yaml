# @package _global_
# Graph WaveNet, ASTGCN and anyroad, averaged with weights by step.
model:
  _target_: trafficcli.models.blend.Blend
  pool:  # each as a model's own config; null leaves one out
    graph_wavenet:
      _target_: trafficcli.models.graph.graph_wavenet.GraphWaveNet
      level_shifts: 0.03
      # Changes to the section below; an entry cannot train for longer.
      training: {epochs: 20, batch_size: 8, batches_per_epoch: 200}
    astgcn:
      _target_: trafficcli.models.graph.astgcn.Astgcn
      training: {epochs: 14, batch_size: 8, batches_per_epoch: 200}
    anyroad:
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
    # These add little for their time. `used: true` puts one in.
    gbdt:
      used: false
      _target_: trafficcli.models.baselines.gbdt.BoostedTrees
      trees: 200
      learning_rate: 0.09
      other_variables: true
      along_road: true
      smooth_tails: true
    mlp:
      used: false
      _target_: trafficcli.models.baselines.sequence.SequenceModel
      encoder: mlp
      hidden: 96
      level_shifts: 0.03
      members: 2
    histogram:
      used: false
      _target_: trafficcli.models.baselines.sequence.SequenceModel
      encoder: mlp
      hidden: 96
      level_shifts: 0.03
      head: histogram
      training: {epochs: 12}
    gru_kf:
      used: false
      _target_: trafficcli.models.gru_kf.model.GruKalmanFilter
      matrices: local
      design: transport
      hidden: 48
      samples: 1
      training: {epochs: 14, batch_size: 2, batches_per_epoch: 100}
training:
  epochs: 30
  batch_size: 256
  batches_per_epoch: 400
  patience: 6
  halve_rate_after: 2
  learning_rate: 3.0e-3
  weight_average: 0.99
