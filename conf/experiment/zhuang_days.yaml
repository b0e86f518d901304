# @package _global_
# The day-to-day settings P0 to P3 (Zhuang et al., section 3.2).
defaults:
  - override /dataset: amsterdam_journey
models:
  P0: lstm_cnn model.days=P0
  P1: lstm_cnn model.days=P1
  P2: lstm_cnn model.days=P2
  P3: lstm_cnn model.days=P3
