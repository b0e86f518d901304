defaults:
  - state_space@_here_
  - _self_
_target_: trafficcli.models.filters.gru_kf.GruKalmanFilter
members: 1  # more make an ensemble
matrices: auto  # local on the graph, or full; auto is local unless a key below or H needs full
lam: 1.0  # λ of the loss; below 1 it narrows the raw intervals
dropout: 0.1  # p
samples: 5  # B, the Monte Carlo dropout samples
sequence_length: 16  # T
hidden: 48  # of the GRU; null is the paper's N² and M², with full matrices
time_of_day: true
day_of_week: false

# With local matrices.
rank: 4  # of the covariance across sensors, beside its diagonal
other_variables: true  # also read flow, rain and so on
level_shifts: 0.03  # the share of training examples whose level is moved, as by roadworks

# With full matrices.
wiring: filter  # four GRU cells wired like the filter, or one: direct
width: 10  # with hidden=null: dense layers are this many times their input
level_features: true  # the networks also see the readings, and which are missing
trusting_start: true  # the gain starts at H⁺, not near zero
relative_factor: true  # the Cholesky factor's rows scale with their diagonal
