# The Theta method: smoothing, half the trend, and seasons. For months, quarters and years.
_target_: trafficcli.models.baselines.theta.Theta
