# LightGBM quantiles of the change from the last value, pooled over sensors.
_target_: trafficcli.models.baselines.gbdt.BoostedTrees
trees: 300
leaves: 63
learning_rate: 0.06
max_rows: 400000
neighbours: 6  # the best-correlated sensors
other_variables: false  # also read flow, rain and so on
along_road: false  # also read sensors up and down the road
smooth_tails: false  # regularise the trees of the two bounds
