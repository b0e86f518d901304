# @package _global_
# Tables 3 and 4 of Wu et al.: the published filter beside its rivals, one step ahead.
defaults:
  - override /dataset: amsterdam_corridor
task:
  horizon: 1
calibration:
  enabled: false
models:
  KF: kf_paper
  AKF: akf_paper
  LSTM: lstm model.head=gaussian
  GRU: gru model.head=gaussian
  TCN: tcn model.head=gaussian
  GCN: gcn model.head=gaussian
  ConvLSTM: conv_lstm model.head=gaussian
  TCN-LSTM: tcn_lstm model.head=gaussian
  CNN-LSTM: lstm_cnn model.head=gaussian
  GCN-LSTM: gcn_lstm model.head=gaussian
  ChebNet-LSTM: chebnet_lstm model.head=gaussian
  ChebNet-LSTM-SA: chebnet_lstm_sa model.head=gaussian
  SE-CNN-LSTM-SA: se_cnn_lstm_sa model.head=gaussian
  MDBF-GRU: gru_kf_paper model.wiring=direct
  gru_kf_paper: gru_kf_paper
  gru_kf: gru_kf
compare:
  scores: [fit_seconds, mae, mape, rmse, r2, picp, mpiw_captured, ece_squared]
  hours:
    peak: [8, 9]
    calm: [10, 11]
