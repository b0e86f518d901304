# @package _global_
# Table 1 of Ma and Pigné: the DLMs through an accident.
defaults:
  - override /dataset: luxembourg
models:
  first-order DLM: dlm
  cubic spline DLM: dlm model.order=2
  second-order DLM: dlm model.order=3
  # The paper does not say how it fits these two; see docs/papers.md.
  AR(2): arima model.order=[2,0,0] model.constant=false
  Holt-Winters: ets model.season=none model.start=first
  adaptive DLM: adaptive_dlm_paper
  adaptive_dlm: adaptive_dlm
  # What the baselines owe to their start, and the adaptive model to its threshold.
  AR(2) about the mean: arima model.order=[2,0,0]
  Holt-Winters from the mean: ets model.season=none
  Holt-Winters without trend: ets model.season=none model.start=first model.trend=false
  refit at every step: adaptive_dlm_paper model.threshold=1e-9
compare:
  groups:
    sections 3-5: [3E, 3W, 4E, 4W, 5E, 5W]
    others: [1E, 1W, 2E, 2W, 6E, 6W, 7E, 7W, 8E, 8W, 9E, 9W, 10E, 10W, 11E, 11W, 12E, 12W, 13E, 13W]
