# @package _global_
# Trajectories: two junctions in Karlsruhe, one of them kept unseen.
defaults:
  - parts/tracks
  - _self_
dataset:
  _target_: trafficcli.data.trajectories.datasets.TafBw
  cut_seconds: 30  # k733 has only two long recordings
  validation: ["*/001"]
  test: ["*/00[25]"]
  unseen_sites: [k729]
