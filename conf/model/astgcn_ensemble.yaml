# @package _global_
# Deep ensemble of attention graph networks with Beta forecasts (Li, ch. 4).
defaults:
  - parts/network
  - _self_
model:
  _target_: trafficcli.models.graph.astgcn.Astgcn
  members: 3
  head: beta
  blocks: 2
  hidden: 24
  k: 4  # hops of each dynamic convolution
  most_neighbours: 16  # in a receptive field; null is all
  kernel: 2  # of the temporal convolution
  patch: 8  # steps of history that are folded into one
  readout: 96
  filter_features: 4  # that the filter-generating network reads; null is all
  shared_filters: true  # scores by distance that all links share
  normalisation: layer  # or batch
training:
  epochs: 14
