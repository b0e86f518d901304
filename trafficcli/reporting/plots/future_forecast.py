"""A forecast of the future, for the terminal and as a picture."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.regimes import REGIMES, UNKNOWN
from trafficcli.data.units import duration, time_format
from trafficcli.exhibits import Axes, Chart, Series, Table, with_unit
from trafficcli.reporting.plots.bands import band_series

MOST_ROWS, MOST_PLOTS = 60, 6


def future_table(forecast: pd.DataFrame, layout: Layout) -> Table:
    """All of a short forecast; of a long one, the sensors that will change most."""
    task = layout.task
    sensors = _liveliest(forecast, max(MOST_ROWS // task.horizon, 1))
    values = ["median", "lower", "upper", *forecast.filter(regex=r"^q[\d.e-]+$")]
    style = time_format(layout.interval)
    rows = [
        [
            sensor,
            f"{row['time']:{style}}",
            str(row["step"]),
            *(f"{row[name]:.1f}" for name in values),
            _last_reading(row) if row["step"] == 1 else "",
        ]
        for sensor in sensors
        for row in forecast[forecast["sensor"] == sensor].to_dict("records")
    ]
    caption = f"With {100 * task.level:g}% intervals."
    if len(sensors) < (count := forecast["sensor"].nunique()):
        caption += f" The {len(sensors)} of {count} sensors that change most; save= has all."
    title = f"Forecast of {with_unit(task.target, layout.unit)}"
    header = ["sensor", "time", "step", *values, "last reading"]
    return Table("outlook", title, caption, header, rows)


def future_chart(forecast: pd.DataFrame, recent: Panel, layout: Layout) -> Chart:
    task, label, axes = layout.task, with_unit(layout.task.target, layout.unit), []
    shown = recent.times > recent.times[-1] - max(task.history, 3 * task.horizon) * layout.interval
    for sensor in _liveliest(forecast, MOST_PLOTS):
        readings = recent.readings(task.target)[shown, recent.sensors.index(sensor)]
        rows = forecast[forecast["sensor"] == sensor].set_index("time")
        # A reading stands for a whole interval, and a lone step would draw no band.
        if len(rows) == 1:
            rows = pd.concat([rows, rows.shift(1, layout.interval)])
        observed = Series("readings", recent.times[shown].to_numpy(), readings, "observed")
        series = [observed, *band_series(rows, task.level)]
        axes.append(Axes("local time", label, series, f"Sensor {sensor}"))
    title = "Forecast"
    if len(axes) < len(recent.sensors):
        title += f" at the {len(axes)} of {len(recent.sensors)} sensors that change most"
    return Chart("outlook", title, "", axes, stacked=True)


def _last_reading(row: Mapping[Hashable, Any]) -> str:
    age = row.get("age_minutes", 0)
    parts = [
        "none" if pd.isna(row["last_value"]) else f"{row['last_value']:.1f}",
        *[row["regime"]] * (row["regime"] != REGIMES[UNKNOWN]),
        *([f"{duration(pd.Timedelta(minutes=age))} old"] if age > 0 else []),
    ]
    return ", ".join(parts)


def _liveliest(forecast: pd.DataFrame, count: int) -> list[str]:
    change = (forecast["median"] - forecast["last_value"]).abs().fillna(0)
    by_sensor = change.groupby(forecast["sensor"], sort=False).max()
    return list(by_sensor.index[by_sensor.index.isin(by_sensor.nlargest(count).index)])
