# @package _global_
# gru_kf beside its ablation and the baselines of Wu et al., section 3.4.
defaults:
  - override /dataset: amsterdam_corridor
models: [kf, akf, lstm, gru, tcn, gru_direct, gru_kf_paper, gru_kf model.matrices=full, gru_kf]
