"""The verdict and the explorer of a forecast of the future."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.panel import Panel
from trafficcli.data.units import duration
from trafficcli.errors import counted
from trafficcli.exhibits import Table, with_unit
from trafficcli.reporting.page.explorer import Explorer
from trafficcli.reporting.page.packing import decimals_for
from trafficcli.reporting.page.page_sample import BAND, PageSample
from trafficcli.reporting.page.verdict import Finding, sensors_named


def future_explorer(
    model: str,
    forecast: pd.DataFrame,
    recent: Panel,
    layout: Layout,
    coordinates: pd.DataFrame | None,
) -> Explorer:
    excerpt = PageSample.of_outlook(model, forecast, recent, layout.task.target)
    return Explorer(layout, excerpt, _sensor_table(forecast, layout), coordinates)


def expectation(forecast: pd.DataFrame, layout: Layout) -> Finding:
    """What is forecast, and where it differs most from the present."""
    task, end = layout.task, forecast["time"].iloc[forecast["step"].argmax()]
    answer = (
        f"The {task.target.replace('_', ' ')} at {counted(forecast['sensor'].nunique(), 'sensor')} "
        f"for {duration(task.horizon * layout.interval)}, up to the step that begins on "
        f"{end:%a %Y-%m-%d at %H:%M}"
    )
    reasons = []
    if len(change := (forecast["median"] - forecast["last_value"]).abs().dropna()):
        row = forecast.loc[change.idxmax()]
        last, median, lower, upper = _texts(row[["last_value", *BAND]].to_numpy(float))
        reasons.append(
            f"The largest change is at sensor {row['sensor']}: from {last} to "
            f"{f'{median} {layout.unit}'.strip()} on {row['time']:%a at %H:%M}, with a "
            f"{100 * task.level:g}% interval of {lower} to {upper}."
        )
    if silent := list(forecast["sensor"][forecast["last_value"].isna()].unique()):
        reasons.append(f"Take care at {sensors_named(silent)}, with no recent reading.")
    return Finding("What is forecast?", answer, "mixed" if silent else "neutral", reasons)


def track_record(facts: Mapping[str, str], cautions: Sequence[str]) -> Finding:
    """Of a forecast that has no test period. facts: how it was made, and how that did before."""
    question = "How far can it be trusted?"
    reasons = [*cautions, *(f"{name}: {fact}." for name, fact in facts.items() if name != "Model")]
    if cautions:
        return Finding(question, "Take care", "mixed", reasons)
    return Finding(question, "No separate period has tested its intervals", "neutral", reasons)


def _sensor_table(forecast: pd.DataFrame, layout: Layout) -> Table:
    by_sensor = forecast.groupby("sensor", sort=False)
    last, median = by_sensor["last_value"].first(), by_sensor["median"]
    low, high = median.min(), median.max()
    columns = {
        "Largest change": np.maximum((high - last).abs(), (low - last).abs()),
        "Last reading": last,
        "Its age (min)": by_sensor["age_minutes"].first() if "age_minutes" in forecast else 0,
        "Next step": median.first(),
        "Last step": median.last(),
        "Lowest": low,
        "Highest": high,
    }
    table = pd.DataFrame(columns)
    rows = [[name, *_texts(row)] for name, row in zip(table.index, table.to_numpy(), strict=True)]
    caption = f"Medians of {with_unit(layout.task.target, layout.unit)}."
    return Table("by_sensor", "Sensors", caption, ["Sensor", *columns], rows)


def _texts(values: np.ndarray) -> list[str]:
    decimals = decimals_for(values)
    return ["-" if np.isnan(value) else f"{value:,.{decimals}f}" for value in values]
