# @package _global_
# lstm_cnn beside baselines that read journey times alone (Zhuang et al., tables 3 and 4).
defaults:
  - override /dataset: amsterdam_journey
models:
  lstm_cnn_paper: lstm_cnn_paper
  lstm_cnn: lstm_cnn
  lstm_cnn without spot speeds: lstm_cnn model.spot_speeds=false
  lstm: lstm model.head=interval model.other_variables=false
  tcn: tcn model.head=interval model.other_variables=false
  conv_lstm: conv_lstm model.spot_speeds=false model.weather=false
  fpca: fpca
  arima: arima
  gbdt: gbdt model.other_variables=true
  persistence: persistence
compare:
  scores: [interval_score, picp, mpiw, mape, mae, rmse]
