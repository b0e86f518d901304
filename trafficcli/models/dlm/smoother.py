"""The level of a dynamic linear model in hindsight (Ma and Pigné, 2019, figure 5)."""

import numpy as np

from trafficcli.arrays import Array


def smooth_level(series: Array, ratios: Array) -> tuple[Array, Array]:
    """The mean and variance [time] of the level μ of eqs. 7–15, given all of `series` [time].

    ratios: [time, order], the diagonal of W / V from each row to the next. Variances are in V.
    The start is diffuse, so with fewer readings than `order` there is no answer but NaN.
    Every estimate rests on later readings: it describes the past, and must not feed a forecast.
    """
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    steps, order = ratios.shape
    if np.sum(~np.isnan(series)) < order:
        return np.full(steps, np.nan), np.full(steps, np.nan)
    model, identity = KalmanSmoother(1, order, initialization="diffuse"), np.eye(order)
    model.bind(np.array(series, float)[:, None])
    model["design"], model["obs_cov"] = identity[:1], [[1.0]]
    model["transition"], model["selection"] = identity + np.eye(order, k=1), identity
    model["state_cov"] = identity[..., None] * ratios.T
    result = model.smooth()
    return result.smoothed_state[0], np.maximum(result.smoothed_state_cov[0, 0], 0)
