"""What a report adds for journey times: the trips, the rain, and the reliability indices."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.highlights import liveliest
from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.regimes import PERIODS, period_of
from trafficcli.evaluation.scores import reliability_indices
from trafficcli.exhibits import Axes, Chart, Exhibit, Series, Table, with_unit
from trafficcli.reporting.plots.bands import band_series

MOST_ROUTES = 12
ORDINARY_STEPS = 288


def journey_plots(
    layout: Layout, panel: Panel, origins: Array, forecasts: Path
) -> Iterator[Exhibit]:
    table = pd.read_parquet(forecasts, filters=[("step", "==", 1)])
    rows, ranked = liveliest(panel, layout.task.target, origins + 1)
    # The report's first picture has the most eventful stretch, which is seldom a usual one.
    if len(others := np.setdiff1d(origins + 1, np.arange(len(panel))[rows])) > len(origins) / 2:
        wet = np.nan_to_num(panel.covariates.get("rain", np.zeros(len(panel)))[others])
        first = max(int(wet.argmax()) - ORDINARY_STEPS // 2, 0)
        rows, _ = liveliest(panel, layout.task.target, others[first : first + ORDINARY_STEPS])
    times, route = panel.times[rows], panel.sensors[ranked[0]]
    label = with_unit("journey time", layout.unit)

    of_route = table[(table["sensor"] == route) & table["time"].between(times[0], times[-1])]
    by_time = of_route.drop_duplicates("time").set_index("time").reindex(times)
    band = band_series(by_time, layout.task.level)
    departures, truth = of_route["time"].to_numpy(), of_route["truth"].to_numpy()
    journeys = Series("observed journeys", departures, truth, "observed")
    axes = [Axes("local time", label, [*band, journeys], f"Sensor {route}")]
    if "rain" in panel.covariates and np.any(panel.covariates["rain"][rows] > 0):
        rain = Series("rain", times.to_numpy(), panel.covariates["rain"][rows])
        axes.append(Axes("local time", with_unit("rain", layout.units.get("rain", "")), [rain]))
    caption = "The forecast one step ahead, on another stretch: a wet one, if it rained."
    yield Chart("journeys", "Journeys and their interval", caption, axes, stacked=True)
    if panel.trips is not None:
        yield _cleaning(panel.trips[panel.trips["sensor"] == route], label)
    yield _indices(table, panel, layout, [panel.sensors[k] for k in ranked[:MOST_ROUTES]])


def _cleaning(trips: pd.DataFrame, label: str) -> Chart:
    days = trips["departure"].dt.normalize()
    day = trips[days == (~trips["kept"]).groupby(days).sum().idxmax()]
    series = [
        Series(name, part["departure"].to_numpy(), part["journey_time"].to_numpy(), "points")
        for name, part in (("kept", day[day["kept"]]), ("removed", day[~day["kept"]]))
    ]
    removed = 1 - trips["kept"].mean()
    caption = f"ST-DBSCAN removed {removed:.1%} of this route's trips, and the most on this day."
    axes = Axes("departure, local time", label, series, f"Sensor {day['sensor'].iloc[0]}")
    return Chart("trips", "Raw against filtered trips", caption, [axes])


def _indices(table: pd.DataFrame, panel: Panel, layout: Layout, routes: list[str]) -> Table:
    rows = []
    for route in sorted(routes, key=panel.sensors.index):
        of_route = table[table["sensor"] == route]
        labels = panel.labels(layout.task.target)[:, panel.sensors.index(route)]
        free_flow = np.nanquantile(labels, 0.15)
        for period, within in of_route.groupby(period_of(of_route["time"].to_numpy())):
            planning, buffer = reliability_indices(within["truth"].to_numpy(), free_flow)
            forecast = within["upper"].mean() / free_flow
            name, mean = f"{route}, {PERIODS[period].replace('_', ' ')}", within["truth"].mean()
            indices = f"{planning:.2f}", f"{buffer:.0%}", f"{forecast:.2f}"
            rows.append([name, f"{mean:.0f}", *indices])
    caption = (
        "Planning-time index: the 95th percentile over the free-flow time (the 15th percentile). "
        "Buffer index: its excess over the mean. The last column has the forecast's upper bound in "
        "place of that percentile."
    )
    of_indices = "Planning-time index", "Buffer index", "Upper bound / free flow"
    header = ["Route", with_unit("Mean", layout.unit), *of_indices]
    return Table("reliability", "Reliability in the test period", caption, header, rows)
