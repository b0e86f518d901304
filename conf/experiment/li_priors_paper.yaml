# @package _global_
# The three distributions of Li's figure 3.9, by their raw NLL, on the data of li_bounds_paper.
defaults:
  - override /dataset: amsnet
dataset:
  minutes: 4
  sensors: ["38", "42", "46", "50", "54", "58"]
  split: {validation: 0.7, test: 0.8}
task:
  history: 6
  horizon: 4
calibration:
  enabled: false
seeds: 1
models:
  Gaussian: unet_stgcn model.extra_inputs=false model.head=gaussian
  Beta: unet_stgcn model.extra_inputs=false model.head=beta
  inverse gamma: unet_stgcn model.extra_inputs=false model.head=published_inverse_gamma
compare:
  scores: [nll, rmse, picp]
