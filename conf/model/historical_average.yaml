# The usual value for the weekday and time, with intervals from its training errors.
_target_: trafficcli.models.baselines.naive.HistoricalAverage
