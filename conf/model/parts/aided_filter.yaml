_target_: trafficcli.models.gru_kf.model.GruKalmanFilter
members: 1  # more make an ensemble
