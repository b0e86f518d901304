"""A forecast's interval as series to draw."""

import pandas as pd

from trafficcli.exhibits import Series


def band_series(rows: pd.DataFrame, level: float) -> list[Series]:
    """The interval and median of forecast rows that are indexed by time."""
    time = rows.index.to_numpy()
    lower, upper, median = (rows[name].to_numpy() for name in ("lower", "upper", "median"))
    label = f"median and {100 * level:g}% interval"
    return [Series(label, time, lower, "band", upper), Series(label, time, median)]
