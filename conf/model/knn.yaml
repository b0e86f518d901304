# What followed the most similar moments in the training data.
_target_: trafficcli.models.baselines.knn.NearestNeighbours
k: 50
lags: 4
clock_weight: 2.0  # of the time of day, against readings in standard deviations
