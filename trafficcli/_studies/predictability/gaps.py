"""A model's errors in the cells for which there are bounds."""

import numpy as np
import pandas as pd

from trafficcli.calibration.predictor import Predictor
from trafficcli.data.panel import Panel
from trafficcli.distributions import Bounds
from trafficcli.evaluation.predictability import Predictability

BOUNDS = ["rmse", "rmse_lower", "rmse_upper", "nll", "nll_lower", "nll_upper"]


def against_bounds(
    predictor: Predictor,
    panel: Panel,
    period: range,
    bounds: pd.DataFrame,
    settings: Predictability,
) -> pd.DataFrame:
    """The cells of one subset's `bounds`, with the RMSE (`error`) and `run_nll` over `period`.

    `estimate_is_off` and `nll_is_off` mark the cells in which the model is below the bound.
    """
    points = _losses(predictor, panel, period, bounds["step"].unique())
    cells = pd.concat(
        points[points["origin"].isin(origins)]
        .groupby(["sensor", "step"], as_index=False)[["squared", "run_nll"]]
        .mean()
        .assign(time_of_day=start)
        for start, origins in settings.windows(panel.times.to_numpy()).items()
    )
    keys = ["sensor", "time_of_day", "step"]
    cells = cells.assign(error=np.sqrt(cells["squared"]))[[*keys, "error", "run_nll"]]
    joined = cells.merge(bounds[[*keys, *BOUNDS]])
    return joined.assign(
        estimate_is_off=joined["error"] < joined["rmse"],
        nll_is_off=joined["run_nll"] < joined["nll"],
    )


def _losses(predictor: Predictor, panel: Panel, period: range, steps: np.ndarray) -> pd.DataFrame:
    """A row for each scored point. They are forecast anew, as a run stores no densities."""
    task, tables = predictor.task, []
    for block in predictor.blocks(panel, task.origins(panel, period)):
        outcomes = task.scored(panel, block.origins, period)
        scored = ~np.isnan(outcomes) & np.isin(task.steps, steps)[:, None, None]
        origin, step, sensor = point = np.nonzero(scored)[:3]
        truth, distribution = outcomes[scored], block.calibrated.distribution[point]
        mean = block.calibrated.mean[point].clip(*predictor.limits)
        has_density = not isinstance(distribution, Bounds)
        columns = {
            "origin": block.origins[origin],
            "sensor": pd.array(panel.sensors, dtype="str").take(sensor),
            "step": step + 1,
            "squared": np.square(truth - mean),
            "run_nll": -distribution.log_density(truth) if has_density else np.nan,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)
