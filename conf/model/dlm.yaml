# Dynamic linear model for each sensor, by maximum likelihood (Ma and Pigné).
_target_: trafficcli.models.dlm.model.DynamicLinearModel
