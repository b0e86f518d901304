# @package _global_
# uqnet with and without its causal term, on a seen and an unseen site (Li, table 5.1).
defaults:
  - override /dataset: taf_bw
seeds: 1
models:
  uqnet: uqnet
  uqnet without the causal term: uqnet model.lam=0
  kinematic: kinematic
