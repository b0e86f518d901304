# GRU-aided Kalman filter: learned transition, gain and spread, for any number of sensors.
defaults:
  - parts/aided_filter@_here_
  - parts/sequence_training
  - _self_
