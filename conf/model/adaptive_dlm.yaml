# A DLM that refits its signal-to-noise ratio after a large error (Ma and Pigné).
_target_: trafficcli.models.filters.dlm.AdaptiveDlm
threshold: 1.0  # τ, in standard deviations of the training readings
window: 24  # steps to which the ratio is refitted
variance: recent  # scaled to recent errors, or fixed as in the paper
