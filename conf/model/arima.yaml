# ARIMA for each sensor (statsmodels); model.order=[2,0,0] is AR(2).
_target_: trafficcli.models.baselines.statistical.Arima
order: [2, 0, 1]
season: none  # none, profile (the usual value), day or week
max_rows: 4000  # the latest training rows
