# The ablation of gru_kf: one GRU without the filter's wiring (Wu et al., fig. 1b).
defaults:
  - parts/aided_filter@_here_
  - _self_
matrices: full
wiring: direct
