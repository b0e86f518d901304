# @package _global_
# For `traffic predictability`: the bounds by the kpN estimator alone, as published (Li, ch. 3).
defaults:
  - override /dataset: amsnet
dataset:
  minutes: 4
  sensors: ["38", "42", "46", "50", "54", "58"]
  split: {validation: 0.7, test: 0.8}
task:
  history: 6
  horizon: 4
predictability:
  training_only: true
  steps: [1, 2, 3, 4]
  lags: 6
  max_inputs: 1000  # the whole cone
  added_inputs: null
  standardise: false
  correct_bias: false
