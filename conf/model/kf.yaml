# Kalman filter with a transition for each time of day.
defaults:
  - parts/state_space@_here_
  - _self_
_target_: trafficcli.models.filters.kalman.KalmanFilter
window: 0  # steps from which Q and R adapt; 0 keeps them fixed
