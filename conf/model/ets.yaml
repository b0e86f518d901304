# Exponential smoothing with a damped trend, around the usual value (statsmodels).
_target_: trafficcli.models.baselines.statistical.ExponentialSmoothing
trend: true
season: profile  # none, profile (the usual value), day or week
max_rows: 4000  # the latest training rows
