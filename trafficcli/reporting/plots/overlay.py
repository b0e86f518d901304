"""All models' forecasts over the truth, as in Ma and Pigné's figures 6 and 7."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from trafficcli.data.layout import Layout
from trafficcli.data.units import duration
from trafficcli.exhibits import Axes, Chart, Series, with_unit

# With more steps than this, the models' lines cannot be told apart.
MOST_STEPS = 48


def overlay_chart(
    name: str, sensor: str, forecasts: Mapping[str, pd.DataFrame], layout: Layout
) -> Chart:
    """forecasts: by model, the rows of its forecast table at this sensor and step 1."""
    # Single trips give a time several rows.
    by_time = {
        model: rows.groupby("time")[["truth", "median", "last_value"]].mean()
        for model, rows in forecasts.items()
    }
    first = next(iter(by_time.values()))
    times = eventful_stretch((first["truth"] - first["last_value"]) ** 2, layout.interval)
    x, truth = times.to_numpy(), first["truth"].reindex(times).to_numpy()
    medians = {model: rows["median"].reindex(times).to_numpy() for model, rows in by_time.items()}

    lines = [Series(model, x, median) for model, median in medians.items()]
    errors = [Series(model, x, np.abs(median - truth)) for model, median in medians.items()]
    lines.append(Series("truth", x, truth, "observed"))
    ahead = f"{duration(layout.interval)} ahead"
    axes = [
        Axes("local time", with_unit(layout.task.target, layout.unit), lines, ahead),
        Axes("local time", with_unit("absolute error", layout.unit), errors),
    ]
    caption = (
        "The median of each model's first seed, where the last value errs most in the test period. "
        "compare.sensors chooses the sensor."
    )
    return Chart(name, f"Forecasts at sensor {sensor}", caption, axes, stacked=True)


def eventful_stretch(surprise: pd.Series, interval: pd.Timedelta) -> pd.DatetimeIndex:
    """The steps around the most `surprise`, which is indexed by time. They span no skip."""
    # A short window puts the event in the middle of the stretch, not at one end.
    peak = surprise.rolling(MOST_STEPS // 4 * interval, center=True).sum().idxmax()
    # A few missing readings are a gap in the picture; more are its end.
    stretch = (surprise.index.to_series().diff() > 6 * interval).cumsum()
    unbroken = surprise.index[stretch == stretch[peak]]
    steps = pd.date_range(unbroken[0], unbroken[-1], freq=interval)
    start = np.clip(steps.searchsorted(peak) - MOST_STEPS // 2, 0, max(len(steps) - MOST_STEPS, 0))
    return steps[start : start + MOST_STEPS]
