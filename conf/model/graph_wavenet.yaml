# @package _global_
# Graph WaveNet, with a learned graph beside the road's (Wu et al., 2019).
defaults:
  - parts/network
  - _self_
model:
  _target_: trafficcli.models.graph.graph_wavenet.GraphWaveNet
