"""A released place. The filters are in `kalman`, `dlm`, `gru_kf` and `gru_transport`."""
