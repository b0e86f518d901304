"""`kf` and `akf`, and the linear core of all the filters (Wu et al., 2024)."""
