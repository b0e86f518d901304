"""The limit of predictability as a map, tables, and beside the errors of real models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, Table, with_unit

KEYS = ["sensor", "time_of_day", "step"]
NAMED = 8


def least_predictable(bounds: pd.DataFrame, unit: str) -> Table:
    first = bounds[bounds["step"] == bounds["step"].min()]
    rows = [
        [row.sensor, row.time_of_day, f"{row.rmse:.2f}", f"{row.nll:.2f}", f"{row.samples:,}"]
        for row in first.nlargest(NAMED, "rmse").itertuples()
    ]
    caption = "Estimated lower bounds at step {step}, from {subset} inputs.".format(**first.iloc[0])
    header = ["Sensor", "From", with_unit("RMSE", unit), "NLL (nats)", "Samples"]
    return Table("least_predictable", "The least predictable places", caption, header, rows)


def bounds_plots(bounds: pd.DataFrame, subset: str, unit: str) -> Iterator[Exhibit]:
    main, label = bounds[bounds["subset"] == subset], with_unit("RMSE bound", unit)
    sensors, times = list(main["sensor"].unique()), sorted(main["time_of_day"].unique())
    matrices = {
        f"Step {step}": main[main["step"] == step]
        .pivot(index="sensor", columns="time_of_day", values="rmse")
        .reindex(index=sensors, columns=times)
        .to_numpy()
        for step in dict.fromkeys([main["step"].min(), main["step"].max()])
    }
    caption = "Red is hard to predict. Grey: too few samples."
    yield Heatmaps(
        "map",
        "Limit of predictability",
        caption,
        matrices,
        sensors,
        times,
        "sensor",
        "window from",
        label,
        "low_is_good",
    )

    first = bounds[bounds["step"] == bounds["step"].min()]
    curves = first.pivot_table("rmse", "time_of_day", "subset", aggfunc=_root_mean_square)
    hours = np.array([int(time[:2]) + int(time[3:]) / 60 for time in curves.index])
    series = [Series(name, hours, curve.to_numpy(), "marked") for name, curve in curves.items()]
    caption = (
        "A lower curve means that those inputs tell more about the first step. More inputs also "
        "need more samples, so with few the estimate can lie above that of the sensor alone."
    )
    yield Chart(
        "subsets",
        "Which inputs matter",
        caption,
        [Axes("hour at which the window begins", label, series)],
    )

    rows = [
        [
            str(step),
            f"{_root_mean_square(own['rmse']):.2f}",
            f"{own['nll'].mean():.2f}",
            f"{own['determinant'].median():.3g}",
            f"{own['mutual_information'].mean():.2f}",
        ]
        for step, own in main.groupby("step")
    ]
    header = [
        "Step",
        label,
        "NLL bound (nats)",
        "Determinant bound (median)",
        "Mutual information (nats)",
    ]
    caption = "The last two are for the listed steps up to this one, taken together."
    yield Table("by_step", "Bounds by step", caption, header, rows)


def against_runs(joined: pd.DataFrame, unit: str) -> tuple[Chart, Table]:
    """joined: a row for each run and bound, with the run's `error` and the bound's `rmse`."""
    bound = joined.drop_duplicates(KEYS).groupby("step")["rmse"].agg(_root_mean_square)
    by_step = [Series("estimated bound", bound.index.to_numpy(), bound.to_numpy(), "reference")]
    ends = np.array([0, joined["rmse"].max()])
    cells, rows = [Series("estimated bound", ends, ends, "reference")], []
    for name, own in joined.groupby("run", sort=False):
        errors = own.groupby("step")["error"].agg(_root_mean_square)
        by_step.append(Series(name, errors.index.to_numpy(), errors.to_numpy(), "marked"))
        cells.append(Series(name, own["rmse"].to_numpy(), own["error"].to_numpy(), "points"))
        beaten = own[own["error"] < own["rmse"]]
        places = [
            f"{row.sensor} at {row.time_of_day}, step {row.step}" for row in beaten[:3].itertuples()
        ]
        verdict = (
            "the estimate is off at " + "; ".join(places) + "; ..." * (len(beaten) > 3)
            if places
            else "-"
        )
        rows.append(
            [
                name,
                f"{(own['error'] / own['rmse']).median():.2f}",
                f"{len(beaten)} of {len(own)}",
                verdict,
            ]
        )
    label = with_unit("RMSE", unit)
    axes = [
        Axes("step", label, by_step),
        Axes(with_unit("RMSE bound", unit), f"test {label}", cells),
    ]
    caption = (
        "No model can beat a true bound. Where one is under the estimate, the estimate is off."
    )
    header = ["Run", "Error / bound (median)", "Under the bound", "Where"]
    return Chart("runs", "Models against the bound", caption, axes), Table(
        "beaten", "Runs against the bound", caption, header, rows
    )


def _root_mean_square(values: pd.Series) -> float:
    """Eq. 3.14."""
    return float(np.sqrt(np.square(values).mean()))
