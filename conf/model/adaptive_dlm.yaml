# A DLM that refits its signal-to-noise ratio after a large error (Ma and Pigné).
_target_: trafficcli.models.dlm.adaptive.AdaptiveDlm
