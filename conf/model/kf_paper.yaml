# The Kalman filter that Wu et al. compare with: it has the transition of gru_kf_paper.
defaults:
  - kf
  - parts/published_transition@_here_
  - _self_
noise_from: residuals  # or F would be fitted to filtered readings
