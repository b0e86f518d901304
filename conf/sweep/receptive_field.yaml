# @package _global_
# MAE against dgcn's receptive field k, and the wave speed that it implies (Li, section 2.4.1).
defaults:
  - override /model: dgcn
task:
  horizon: 3
sweep:
  metric: mae
  hops: model.k
  params:
    model.k: 1,2,3,4,6,8
