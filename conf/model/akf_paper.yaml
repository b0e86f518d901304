# The adaptive filter that Wu et al. compare with: it has the transition of gru_kf_paper.
defaults:
  - kf_paper
  - _self_
window: 12
