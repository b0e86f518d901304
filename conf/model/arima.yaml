# ARIMA for each sensor (statsmodels); model.order=[2,0,0] is AR(2).
_target_: trafficcli.models.baselines.arima.Arima
