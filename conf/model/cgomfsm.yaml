# Fuzzy switching model of flow and speed, with a congestion level (Bouyahia et al.).
_target_: trafficcli.models.switching.cgomfsm.FuzzySwitching
levels: 10  # F, between free and congested; 0 is the crisp model
observe: both  # or speed alone
use_profile: true  # the usual values are regressors too
spacing: speed  # of the levels: by each regime's mean speed, or even
shrinkage: 10  # steps of the pooled fit that each pair of regimes starts with
iterations: 200
tolerance: 2.0e-4  # of the log-likelihood for each step
max_rows: 8000  # the latest training steps
