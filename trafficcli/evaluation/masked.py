"""The scores of the public benchmarks, as DCRNN and BasicTS define them."""

import numpy as np

from trafficcli.arrays import Array, ratio
from trafficcli.data.panel import Panel
from trafficcli.data.task import Task
from trafficcli.evaluation.tally import Scores

NAMES = ("mae", "rmse", "mape")


class MaskedScores:
    """MAE, RMSE and MAPE of one point forecast, over every truth that is neither 0 nor missing.

    Unlike the usual scores, these take only the origins whose every step is in the period, and
    they include a sensor that was silent for the whole history.
    """

    def __init__(self, panel: Panel, task: Task, period: range) -> None:
        self.panel, self.task, self.period = panel, task, period
        # By step: the absolute, squared and percentage errors, and the number of points.
        self.sums = np.zeros((4, task.horizon))

    def add(self, origins: Array, forecast: Array) -> None:
        """forecast: [origin, step, sensor]."""
        task, period = self.task, self.period
        whole = (origins + 1 >= period.start) & (origins + task.horizon < period.stop)
        truth = self.panel.window(self.panel.labels(task.target), origins[whole], task.steps)
        truth = np.where(truth == 0, np.nan, truth)
        error = np.abs(forecast[whole] - truth)
        terms = [error, error**2, 100 * error / np.abs(truth), ~np.isnan(truth)]
        self.sums += np.nansum(terms, axis=(1, 3))

    def scores(self) -> Scores:
        """Over all points at once, and at each step."""
        by_step = {str(step): _means(sums) for step, sums in enumerate(self.sums.T, 1)}
        return _means(self.sums.sum(axis=1)) | {"per_step": by_step}


def _means(sums: Array) -> Scores:
    mae, squared, mape = ratio(sums[:3], sums[3])
    found = zip(NAMES, (mae, np.sqrt(squared), mape), strict=True)
    return {name: float(x) if sums[3] else None for name, x in found} | {"points": int(sums[3])}
