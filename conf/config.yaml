# Later entries win: a data set sets its task, a model its training, and `training=` has the last word.
defaults:
  - _self_
  - dataset: corridor
  - model: gru_kf
  - training: default
  - sweep: null
  - experiment: null
  - launcher: null

seed: 0
device: auto  # auto, cpu, cuda, cuda:N or mps
report: true  # draw plots/ and report.html

task:
  target: auto  # speed, flow, journey_time, ...; auto is the first of speed and the others in the data
  history: 12  # steps in
  horizon: 6  # steps out
  level: 0.95  # of the intervals
  min_truth: null  # score only truths of at least this

dataset:
  split:  # where each begins: a date or time, or a fraction of the rows
    validation: 0.7
    test: 0.85
  sensors: null  # a list of ids; null is all
  weekdays_only: false
  hours: null  # such as [7, 21]
  min_observed: 0.0  # leave out sensors with a smaller share of their training readings
  graph: null  # a file of edges, distances, weights, postmiles or coordinates
  graph_ids: null  # a file with the sensor ids of a matrix that has none
  rain: null  # a file of rain, at any interval
  rain_stamp: start  # whether its stamps are the start or the end of their interval
  journeys_by: arrival  # or departure: the time under which measured journey times are filed
  route:  # derive the journey time along these sensors from their speeds
    sensors: null
    lengths: null  # km for each; null takes them from postmiles
  clean: null  # st_dbscan for single trips, adaptive_smoothing for gaps along a road
  adaptive_smoothing:  # in km/h
    free_wave: 80
    jam_wave: -15
    critical_speed: 60
    transition_width: 20
    width_km: null  # null is half the sensors' spacing
    width_minutes: null  # null is half the interval

training:  # of neural models
  epochs: 60
  batch_size: 32
  batches_per_epoch: null  # a cap, for validation too
  learning_rate: 2.0e-3
  weight_decay: 1.0e-5
  gradient_clip: 1.0
  patience: 10  # stop after this many epochs without a better validation loss
  halve_rate_after: 4  # halve the learning rate after this many
  weight_average: 0.95  # decay of the running average that is validated and kept; 0 is none

calibration:
  enabled: true
  by_regime: true  # free, transitional and congested traffic each get their own
  window: 500  # intervals adapt to the errors of this many latest forecasts; 0 is never
  prior: 0.3  # what validation weighs beside those errors, in windows
  jam_days: 10  # against narrowing in jams, the model weighs as this many validation days

mlflow:
  enabled: true
  experiment: traffic

jobs: 1  # trials, seeds or ensemble members at a time
launcher:
  backend: processes
  parameters: {}

# For `traffic sweep`.
sweep:
  metric: interval_score  # on validation
  params: {}  # key: values, as on the command line
  trials: null  # of an Optuna search; null is the whole grid, or 20 where there is an interval
  prune: true
  hops: null  # a swept key that is a receptive field, to report the wave speed it implies

# For `traffic compare`.
models: null  # a list of configs, each with any overrides; or a mapping from labels to those
seeds: 3  # how many, or a list; a model without randomness runs once
compare:
  groups: {}  # name: sensors to score apart

# For `traffic predictability`.
predictability:
  subsets: [downstream, self, upstream, edge]  # the first is mapped; the rest get step 1 only
  steps: null  # the first, middle and last of the horizon
  lags: 4  # steps of history in a cone
  max_inputs: 4  # the most telling readings of a cone
  wave_speed: 20  # km/h, the cone's slope
  window_minutes: 60  # times of day that share an estimate
  max_samples: 2000
  k: 4
  p: null  # a seventh of the samples
