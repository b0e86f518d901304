# Adaptive Kalman filter, whose noise follows its recent errors (Guo et al.).
defaults:
  - kf
  - _self_
window: 12
