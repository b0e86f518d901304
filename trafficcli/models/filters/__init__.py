"""Kalman filters: plain, adaptive and GRU-aided (Wu et al., 2024)."""
