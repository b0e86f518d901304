"""What `gru_kf` and `gru_transport` share."""
