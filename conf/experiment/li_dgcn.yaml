# @package _global_
# dgcn_paper beside its rivals, all on speeds alone and squared error (Li, table 2.2).
defaults:
  - override /dataset: amsnet
models:
  HA: historical_average
  KNN: knn model.k=25 model.clock_weight=0
  DCNN: dcnn model.head=point model.extra_inputs=false
  GAT: gat model.head=point model.extra_inputs=false model.k=2 model.hidden=5
  DCRNN: dcrnn model.head=point model.extra_inputs=false
  STGCN: stgcn model.head=point model.extra_inputs=false
  Graph WaveNet: graph_wavenet model.head=point model.extra_inputs=false
  DGCN: dgcn_paper
compare:
  scores: [mae, mape, rmse, fit_seconds]
