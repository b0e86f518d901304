# @package _global_
# lstm_cnn beside other encoders under its head, and the usual baselines (Zhuang et al., section 3.5).
defaults:
  - override /dataset: amsterdam_journey
models:
  lstm_cnn: lstm_cnn
  lstm: lstm model.head=interval
  tcn: tcn model.head=interval
  conv_lstm: conv_lstm
  arima: arima
  gbdt: gbdt model.other_variables=true
  persistence: persistence
