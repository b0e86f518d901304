# @package _global_
# lstm_cnn_paper with and without rain (Zhuang et al., section 3.6).
defaults:
  - override /dataset: kdd2017
models:
  with rain: lstm_cnn_paper
  without rain: lstm_cnn_paper model.weather=false
