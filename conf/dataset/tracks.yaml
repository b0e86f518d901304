# @package _global_
# Trajectories: your own INTERACTION or CommonRoad files, with data=PATH.
defaults:
  - parts/tracks
  - _self_
dataset:
  _target_: trafficcli.data.trajectories.datasets.TrackFiles
  path: null
  map: null  # a Lanelet2 file; null looks for one near the tracks
  origin: null  # [latitude, longitude] of (0, 0); null is meta_data.csv's, or else INTERACTION's
