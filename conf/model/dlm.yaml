# Dynamic linear model for each sensor, by maximum likelihood (Ma and Pigné).
_target_: trafficcli.models.filters.dlm.DynamicLinearModel
order: 1  # 1: a level; 2: and a trend (the cubic spline); 3: and its trend (second-order)
