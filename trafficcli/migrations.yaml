# What a stored run had for each key that it does not state, by the class that has the key.
# A class also has the entries of its bases. Never change a value. When you add a key, add here the
# value with which the class does what it did without that key.

trafficcli.api.sections.Sections:
  models: null
  seeds: 3
  folds: 4
trafficcli.data.cleaning.smoothing.AdaptiveSmoothing:
  free_wave: 80
  jam_wave: -15
  critical_speed: 60
  transition_width: 20
  width_km: null
  width_minutes: null
trafficcli.data.cleaning.st_dbscan.StDbscan:
  minutes: 10
  tolerance: 0.2
  min_trips: 3
  min_share: 0.2
trafficcli.data.datasets.amsterdam.Amsterdam:
  name: amsterdam
trafficcli.data.datasets.amsterdam.AmsterdamJourney:
  name: amsterdam_journey
trafficcli.data.datasets.amsnet.AmsNet:
  name: amsnet
  minutes: 2
  fold: 0
trafficcli.data.datasets.base.DataSource:
  name: data
trafficcli.data.datasets.base.Dataset:
  holidays: null
  weekend: [sat, sun]
  exclude: []
  known_ahead: []
  faults: keep
  sensors: null
  weekdays_only: false
  hours: null
  min_observed: 0.0
  graph: null
  graph_ids: null
  rain: null
  rain_stamp: start
  journeys_by: arrival
  truth: null
  clean: null
trafficcli.data.datasets.benchmarks.Benchmark:
  path: null
trafficcli.data.datasets.benchmarks.MetrLa:
  name: metr_la
trafficcli.data.datasets.benchmarks.PemsBay:
  name: pems_bay
trafficcli.data.datasets.benchmarks.Pems03:
  name: pems03
trafficcli.data.datasets.benchmarks.Pems04:
  name: pems04
trafficcli.data.datasets.benchmarks.Pems07:
  name: pems07
trafficcli.data.datasets.benchmarks.Pems08:
  name: pems08
trafficcli.data.datasets.corridor.SimulatedCorridor:
  name: corridor
  detectors: 5
  days: 56
  seed: 0
trafficcli.data.datasets.england.EnglandSites:
  name: england_sites
trafficcli.data.datasets.counts.MetroI94:
  name: metro_i94
trafficcli.data.datasets.counts.Muenster:
  name: muenster
trafficcli.data.datasets.files.Files:
  faults: keep
  keep_copy: false
  columns: {}
  units: {}
  variable: null
  default_variable: speed
  date_order: null
  timezone: null
  clock_changes: false
  stamp: null
  interval: null
  start: null
  missing: []
  decimal: null
  encoding: null
  sheet: null
  header_rows: null
  across: null
  group: null
  records: null
  each_row: null
  only: null
  add_up: null
  repeats: mean
  insist: true
  path: null
trafficcli.data.datasets.i5.Interstate5:
  name: i5
trafficcli.data.datasets.journey_sets.Kdd2017:
  name: kdd2017
trafficcli.data.datasets.journey_sets.M67:
  name: m67
trafficcli.data.datasets.los_loop.LosLoop:
  name: los_loop
trafficcli.data.datasets.luxembourg.Luxembourg:
  name: luxembourg
trafficcli.data.datasets.m6.England2014:
  name: england_2014
trafficcli.data.datasets.m6.M6:
  name: m6
trafficcli.data.routes.Route:
  sensors: null
  lengths: null
trafficcli.data.holidays.Holidays:
  region: null
  dates: []
  more_regions: []
  weekend: [5, 6]
  works_weekends: false
trafficcli.data.layout.Layout:
  holidays: {}
  known_ahead: []
  known_ranges: {}
  zone: null
  coordinates: {}
trafficcli.data.splits.Split:
  end: null
  validation: 0.7
  test: 0.85
trafficcli.data.spoiling.Spoiling:
  noise: 0.0
  outages: 0.0
  outage_steps: 4
  gain: [1.0, 1.0]
  offset: [0.0, 0.0]
  seed: 0
trafficcli.data.task.Task:
  target: speed
  history: 12
  horizon: 6
  level: 0.95
  min_truth: null
  quantiles: []
  memory: false
trafficcli.data.trajectories.datasets.Interaction:
  name: interaction
trafficcli.data.trajectories.datasets.Junction:
  name: junction
  recordings: 24
  seconds: 60
  seed: 0
trafficcli.data.trajectories.datasets.Ngsim:
  name: ngsim
trafficcli.data.trajectories.datasets.TafBw:
  name: taf_bw
trafficcli.data.trajectories.datasets.TrackFiles:
  path: null
  map: null
  origin: null
trafficcli.data.trajectories.datasets.TrackSet:
  kind: trajectories
  validation: 0.15
  test: 0.15
  unseen_sites: []
  cut_seconds: null
  training_stride: 2
trafficcli.evaluation.calibration.Calibration:
  by_level: false
  enabled: true
  by_regime: true
  window: 500
  prior: 0.3
  jam_days: 10
trafficcli.evaluation.predictability.Predictability:
  subsets:
  - downstream
  - self
  - upstream
  - edge
  steps: null
  lags: 4
  max_inputs: 4
  wave_speed: 20
  window_minutes: 60
  max_samples: 2000
  k: 4
  p: null
  overlap: 1
  added_inputs: null
  other_variables: false
  standardise: false
  correct_bias: false
  training_only: false
  link_km: null
  lanes: null
trafficcli.models.anyroad.model.AnyRoad:
  name: anyroad
  tune: true
  pretrained: null
trafficcli.models.base.Model:
  name: model
trafficcli.models.baselines.gbdt.BoostedTrees:
  name: gbdt
  trees: 300
  leaves: 63
  learning_rate: 0.06
  max_rows: 400000
  neighbours: 6
  other_variables: false
  along_road: false
  smooth_tails: false
trafficcli.models.baselines.knn.NearestNeighbours:
  name: knn
  k: 50
  lags: 4
  clock_weight: 2.0
trafficcli.models.baselines.naive.HistoricalAverage:
  name: historical_average
trafficcli.models.baselines.naive.SeasonalNaive:
  name: seasonal_naive
trafficcli.models.baselines.naive.Persistence:
  name: persistence
trafficcli.models.baselines.theta.Theta:
  name: theta
trafficcli.models.baselines.sequence.SequenceModel:
  name: lstm
  encoder: lstm
  dropout: 0.1
  neighbours: true
  decoder: false
trafficcli.models.baselines.statistical.Arima:
  name: arima
  order:
  - 2
  - 0
  - 1
  seasonal_order:
  - 0
  - 1
  - 1
  constant: true
trafficcli.models.baselines.statistical.ExponentialSmoothing:
  name: ets
  season: profile
  trend: true
  start: usual
trafficcli.models.baselines.statistical.Univariate:
  season: none
  max_rows: 4000
trafficcli.models.blend.Blend:
  name: blend
  pool:
    gbdt:
      _target_: trafficcli.models.baselines.gbdt.BoostedTrees
      trees: 200
      learning_rate: 0.09
      other_variables: true
      along_road: true
      smooth_tails: true
    mlp:
      _target_: trafficcli.models.baselines.sequence.SequenceModel
      encoder: mlp
      hidden: 96
      level_shifts: 0.03
      members: 2
    histogram:
      _target_: trafficcli.models.baselines.sequence.SequenceModel
      encoder: mlp
      hidden: 96
      level_shifts: 0.03
      head: histogram
      training:
        epochs: 12
    gru_kf:
      _target_: trafficcli.models.filters.gru_kf.GruKalmanFilter
      matrices: local
      samples: 1
      training:
        epochs: 14
        batch_size: 2
        batches_per_epoch: 100
trafficcli.models.members.Members:
  name: ensemble
trafficcli.models.filters.dlm.AdaptiveDlm:
  name: adaptive_dlm
  threshold: 1.0
  window: 24
  variance: recent
  max_ratio: null
trafficcli.models.filters.dlm.DynamicLinearModel:
  name: dlm
  order: 1
trafficcli.models.filters.gru_kf.GruKalmanFilter:
  name: gru_kf
  matrices: full
  head: auto
  design: transport
trafficcli.models.filters.learned.LearnedFilter:
  aligned: false
  free_mean: true
  correction: true
  multi_step: true
  readout: 96
  gain: learned
  transition: fitted
  lam: 1.0
  dropout: 0.1
  samples: 5
  sequence_length: 16
  hidden: 48
  time_of_day: true
  day_of_week: false
  rank: 4
  other_variables: true
  level_shifts: 0.03
  wiring: filter
  width: 10
  level_features: true
  trusting_start: true
  relative_factor: true
trafficcli.models.filters.kalman.KalmanFilter:
  name: kf
  window: 0
  noise_from: residuals
trafficcli.models.filters.state_space.StateSpace:
  eta: null
  omega: 1.0
  shrink_to: pooled
  pool_minutes: 30
  use_profile: true
  observation: null
  fit_observation: false
trafficcli.models.graph.astgcn.Astgcn:
  name: astgcn
  head: beta
  hidden: 24
  blocks: 2
  k: 4
  kernel: 2
  patch: 8
  least_steps: 1
  temporal_layers: 1
  extended: true
  readout: 96
  filter_features: 4
  shared_filters: true
  normalisation: layer
trafficcli.models.graph.base.GraphForecaster:
  most_neighbours: 16
  example_sensors: 1
trafficcli.models.graph.baselines.GraphWaveNet:
  name: graph_wavenet
trafficcli.models.graph.baselines.Stgcn:
  name: stgcn
  hidden: 16
  order: 2
trafficcli.models.graph.dgcn.Dgcn:
  name: dgcn
  head: gaussian
  hidden: 4
  other_variables: false
  k: 4
  k_gru: 1
  context: 4
  extended: true
  summary: null
  sampling: 0.5
trafficcli.models.interval.lstm_cnn.LstmCnn:
  name: lstm_cnn
  head: interval
  hidden: 32
  days: []
  weather: true
  spot_speeds: true
  use_profile: true
  stream: cnn
  temporal: lstm
  working_days: false
  anchored: true
  gap_marks: true
  proportional: false
  log_speeds: false
  channels:
  - 16
  - 16
  - 32
  stream_features: 32
  fusion: 64
trafficcli.models.networks.own.OwnNetwork:
  name: own_network
  module: null
  arguments: {}
trafficcli.models.networks.windowed.WindowForecaster:
  head: quantile
  hidden: 48
  other_variables: true
  bins: 64
  lam: 0.5
  softness: 50
  miss_weight: 1.0
  cover_regimes: false
  extra_inputs: true
  congested_below: null
  level_shifts: 0.0
trafficcli.models.rivals.convolutional.Dcnn:
  name: dcnn
  hidden: 16
trafficcli.models.rivals.convolutional.UnetStgcn:
  name: unet_stgcn
  head: beta
  depth: 2
trafficcli.models.rivals.embedded.Staeformer:
  name: staeformer
  hidden: 16
  embedding: 4
  adaptive: 16
  layers: 1
  attention_heads: 2
  dropout: 0.0
trafficcli.models.rivals.embedded.Stid:
  name: stid
  embedding: 16
  layers: 3
  dropout: 0.15
  neighbours: false
trafficcli.models.rivals.fpca.Fpca:
  name: fpca
  components: 40
  smoothing: 1.0
  shifts: 3
trafficcli.models.rivals.recurrent.Dcrnn:
  name: dcrnn
  order: 2
trafficcli.models.rivals.recurrent.Gat:
  name: gat
  hidden: 16
  k: 4
trafficcli.models.rivals.recurrent.GraphRecurrent:
  hidden: 32
  layers: 1
  sampling: 1.0
trafficcli.models.rivals.streams.Gcn:
  name: gcn
  hidden: 32
  layers: 2
trafficcli.models.rivals.streams.SpatialLstm:
  name: gcn_lstm
  spatial: gcn
  order: 2
  attention: false
trafficcli.models.switching.cgomfsm.FuzzySwitching:
  name: cgomfsm
  levels: 10
  observe: both
  use_profile: true
  spacing: speed
  shrinkage: 10
  iterations: 200
  tolerance: 0.0002
  max_rows: 8000
  refit_starts: false
trafficcli.models.trajectory.kinematic.Kinematic:
  name: kinematic
  max_cases: 3000
trafficcli.models.trajectory.uqnet.UqNet:
  name: uqnet
  width: 48
  heads: 2
  polyline_layers: 0
  lane_layers: 1
  interaction_layers: 2
  dropout: 0.1
  lam: 1.0
  lane_weight: 0.3
  kept_lane_score: 1.0
  priors: true
  augment: true
  cells: 128
  resolution: 0.5
  refined: 48
  sharpen: true
  suppression: null
trafficcli.models.trajectory.vectornet.VectorNet:
  name: vectornet
  width: 48
  interaction_layers: 2
trafficcli.runs.compare.CompareSettings:
  groups: {}
trafficcli.runs.kinds.settings.LeaderboardSettings:
  scores: null
  hours: {}
  sensors: null
  congested_below: null
trafficcli.runs.parallel.Launcher:
  backend: processes
  parameters: {}
  requeues: 0
trafficcli.runs.parallel.Parallel:
  jobs: 1
trafficcli.runs.spec.RunSections:
  refit: false
  init: null
  seed: 0
  device: auto
  report: true
  plot_format: png
trafficcli.runs.sweep.SweepSettings:
  metric: interval_score
  params: {}
  trials: null
  prune: true
  hops: null
  show: null
trafficcli.runs.tracking.Tracking:
  enabled: true
  experiment: traffic
trafficcli.training.settings.Training:
  epochs: 60
  batch_size: 32
  batches_per_epoch: null
  learning_rate: 0.002
  weight_decay: 1.0e-05
  gradient_clip: 1.0
  patience: 10
  halve_rate_after: 4
  weight_average: 0.95
