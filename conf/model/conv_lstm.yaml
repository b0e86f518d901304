# @package _global_
# lstm_cnn with a convolutional LSTM in place of its CNN.
defaults:
  - lstm_cnn
  - _self_
model:
  stream: conv_lstm
