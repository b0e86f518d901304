# @package _global_
# One uqnet with and without its causal term, on a seen and an unseen site (Li, table 5.1).
defaults:
  - override /dataset: taf_bw
seeds: 1
models:
  uqnet: uqnet model.members=1
  uqnet without the causal term: uqnet model.members=1 model.lam=0
  kinematic: kinematic
