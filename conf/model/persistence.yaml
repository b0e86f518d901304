# The last value, with intervals from its training errors.
_target_: trafficcli.models.baselines.naive.Persistence
