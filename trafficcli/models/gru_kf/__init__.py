"""The GRU-aided Kalman filter (Wu et al., 2024)."""
