# @package _global_
# Dynamic graph convolutional network, with readable attention (Li, ch. 2).
defaults:
  - parts/network
  - _self_
model:
  _target_: trafficcli.models.graph.dgcn.Dgcn
  head: gaussian
  other_variables: false
  k: 4  # hops of the dynamic convolution
  k_gru: 1  # k′, hops of the graph GRU
  most_neighbours: 16  # in a receptive field; null is all
  hidden: 4  # numbers for each link
  context: 4  # steps of the history that the encoder reads; null is all
  extended: true  # usual values, filters shared among links, and a correction
  sampling: 0.5  # c of scheduled sampling; 0 is none
training:
  epochs: 16
  learning_rate: 1.0e-2
