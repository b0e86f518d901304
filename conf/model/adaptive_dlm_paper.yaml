# adaptive_dlm as published: a fixed V, and a ratio without bound that is refitted to all of the past.
defaults:
  - adaptive_dlm
  - _self_
window: null
variance: fixed
max_ratio: null
