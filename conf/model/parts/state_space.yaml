eta: null  # η, the ridge in squared data units; null chooses it on validation
omega: 1.0  # ω, the weight of a day against the next
shrink_to: pooled  # zero (the paper), identity, or pooled: the fit to all times of day
pool_minutes: 30  # times of day this near share their data
use_profile: true  # filter the deviation from the usual value
observation: null  # H, a row for each sensor; null is the identity
