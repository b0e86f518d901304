# @package _global_
# The coverage penalty λ of the published interval loss (Zhuang et al., section 3.3).
defaults:
  - override /model: lstm_cnn_paper
model:
  miss_weight: 0
sweep:
  params:
    model.lam: 0.01,0.1,0.5,1,5
