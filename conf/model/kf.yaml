# Kalman filter with a transition for each time of day.
_target_: trafficcli.models.kalman.model.KalmanFilter
