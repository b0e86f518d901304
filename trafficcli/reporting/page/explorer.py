"""The part of a page in which a reader picks a sensor. `web/explorer.js` brings it to life."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration
from trafficcli.errors import abridge
from trafficcli.exhibits import Table, with_unit
from trafficcli.reporting.page.page_sample import PageSample
from trafficcli.reporting.page.roads import roads_of


@dataclass(frozen=True, eq=False)
class Explorer:
    """table: a row for each of the excerpt's sensors. Its first number colours the map, and the
        page opens at the sensor where that number is largest.
    coordinates: latitude and longitude, indexed by sensor.
    """

    layout: Layout
    excerpt: PageSample
    table: Table
    coordinates: pd.DataFrame | None = None
    remark: str = ""

    @property
    def extent(self) -> str:
        """Which of the forecasts the page holds, in words."""
        excerpt, horizon = self.excerpt, self.layout.task.horizon
        first, last = (f"{excerpt.times.local[k]:%Y-%m-%d %H:%M}" for k in (0, -1))
        has_all_steps = len(excerpt.steps) in (0, horizon)
        steps = "" if has_all_steps else f" at steps {abridge(excerpt.steps, 12)} of {horizon}"
        text = f"This page holds every sensor{steps}, from {first} to {last}."
        if not has_all_steps or len(excerpt.times) < len(excerpt.whole):
            start, end = (f"{excerpt.whole.local[k]:%Y-%m-%d %H:%M}" for k in (0, -1))
            text += " That is only a part, to keep the file small: " + (
                f"the scores and forecasts.parquet cover every step from {start} to {end}."
                if excerpt.steps
                else f"the saved table has every step, up to {end}."
            )
        if excerpt.averaged:
            text += " Where a time has several readings, such as single trips, it shows their mean."
        return f"{text} {self.remark}".strip()

    @property
    def steps(self) -> list[str]:
        interval = self.layout.interval
        return [f"{duration(step * interval)} (step {step})" for step in self.excerpt.steps]

    @property
    def places(self) -> list[tuple[int, float, float]]:
        """The number, latitude and longitude of each sensor that has them."""
        if self.coordinates is None:
            return []
        known = self.coordinates.reindex(self.excerpt.sensors).reset_index(drop=True).dropna()
        return list(known.itertuples(name=None))

    def as_json(self) -> dict[str, Any]:
        excerpt, task = self.excerpt, self.layout.task
        number = {sensor: index for index, sensor in enumerate(excerpt.sensors)}
        roads = ([number[s] for s in road if s in number] for road in roads_of(self.layout))
        return {
            "quantity": with_unit(task.target, self.layout.unit),
            "error": with_unit("forecast less reading", self.layout.unit),
            "highIsGood": task.variable.high_is_good,
            "level": f"{100 * task.level:g}%",
            "sensors": list(excerpt.sensors),
            "models": list(excerpt.models),
            "steps": self.steps,
            "horizon": task.horizon,
            "times": excerpt.times.labels(),
            "values": excerpt.packed,
            "roads": list(filter(None, roads)),
            "places": self.places,
        }
