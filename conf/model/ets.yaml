# Exponential smoothing with a damped trend, around the usual value (statsmodels).
_target_: trafficcli.models.baselines.exponential_smoothing.ExponentialSmoothing
