# @package _global_
# A GCN beside an LSTM (a rival in Wu et al.).
defaults:
  - parts/rival_network
  - _self_
model:
  _target_: trafficcli.models.rivals.spatial_lstm.SpatialLstm
