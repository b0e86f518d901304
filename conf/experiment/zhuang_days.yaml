# @package _global_
# The day-to-day settings P0 to P3 (Zhuang et al., tables 2 and 3).
defaults:
  - override /dataset: amsterdam_journey
models:
  P0: lstm_cnn_paper model.days=P0
  P1: lstm_cnn_paper model.days=P1
  P2: lstm_cnn_paper model.days=P2
  P3: lstm_cnn_paper model.days=P3
compare:
  scores: [interval_score, picp, mpiw, mape, mae, rmse]
