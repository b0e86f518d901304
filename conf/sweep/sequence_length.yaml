# @package _global_
# The length T of the sequences (Wu et al., table 2). None outlasts its stretch of data,
# so on a corridor add dataset.hours=null.
defaults:
  - override /model: gru_kf_paper
model:
  aligned: false  # or every midnight would end a sequence
sweep:
  metric: mape
  show: [mae, mape, rmse, r2, raw_picp, raw_mpiw_captured, raw_ece_squared]
  params:
    model.sequence_length: 2,5,11,23,83,168
