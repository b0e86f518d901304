"""The limit of predictability as a map, tables, and beside the errors of real models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, Table, with_unit

KEYS = ["sensor", "time_of_day", "step"]
NAMED = 8
BEATEN = (
    "No model can beat a true bound for its own inputs and days. One that is under the estimate "
    "reads more than the cone, or had an easy test period, or the estimate is too high."
)


def least_predictable(bounds: pd.DataFrame, unit: str) -> Table:
    first = bounds[bounds["step"] == bounds["step"].min()]
    rows = [
        [row["sensor"], row["time_of_day"], *_with_bars(row), f"{row['samples']:,}"]
        for _, row in first.nlargest(NAMED, "rmse").iterrows()
    ]
    caption = "Estimated lower bounds at step {step}, from {subset} inputs, with 95% error bars."
    caption = caption.format(**first.iloc[0])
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
    axes = sensors, times, "sensor", "window from", label
    yield Heatmaps("map", "Limit of predictability", caption, matrices, *axes, "low_is_good")

    first = bounds[bounds["step"] == bounds["step"].min()]
    series = []
    for name, of_subset in first.groupby("subset", sort=False):
        curve = _pooled(of_subset, "time_of_day")
        hours = np.array([int(time[:2]) + int(time[3:]) / 60 for time in curve.index])
        if name == subset:
            series += _band(str(name), hours, curve, "rmse")
        series.append(Series(str(name), hours, curve["rmse"].to_numpy(), "marked"))
    caption = (
        "A lower curve means that those inputs tell more about the first step. The band is the "
        "error bar of one sensor's estimate, on average."
    )
    by_hour = Axes("hour at which the window begins", label, series)
    yield Chart("subsets", "Which inputs matter", caption, [by_hour])

    pooled = _pooled(main, "step")
    rows = [
        [
            str(step),
            *_with_bars(pooled.loc[step]),
            f"{of_step['determinant'].median():.3g}",
            f"{of_step['mutual_information'].mean():.2f}",
        ]
        for step, of_step in main.groupby("step")
    ]
    joint = "Determinant bound (median)", "Mutual information (nats)"
    header = ["Step", label, "NLL bound (nats)", *joint]
    caption = (
        "In brackets, the error bar of one sensor and window, on average. The last two columns "
        "are for the listed steps up to this one, taken together."
    )
    yield Table("by_step", "Bounds by step", caption, header, rows)


def against_runs(joined: pd.DataFrame, unit: str) -> tuple[Chart, Table]:
    """joined: a row for each run and bound, with the run's `error` and the bound's `rmse`."""
    gaps = joined["error"] / joined["rmse"]
    chart = _runs_chart(joined, "error", "rmse", with_unit("RMSE", unit))
    header, rows = _runs_table(joined.assign(gap=gaps), "error", "rmse", "Error / bound")
    return (
        Chart("runs", "Models against the bound", BEATEN, chart),
        Table("beaten", "Runs against the bound", BEATEN, header, rows),
    )


def against_runs_in_nll(joined: pd.DataFrame) -> list[Exhibit]:
    """As `against_runs`, from `run_nll` and `nll`. Runs that give no density are left out."""
    joined = joined.dropna(subset="run_nll")
    if joined.empty:
        return []
    gaps = joined["run_nll"] - joined["nll"]
    chart = _runs_chart(joined, "run_nll", "nll", "NLL (nats)")
    header, rows = _runs_table(joined.assign(gap=gaps), "run_nll", "nll", "NLL − bound")
    return [
        Chart("runs_nll", "Models against the NLL bound", BEATEN, chart),
        Table("beaten_nll", "Runs against the NLL bound", BEATEN, header, rows),
    ]


def _runs_chart(joined: pd.DataFrame, score: str, bound: str, label: str) -> list[Axes]:
    """`score` and `bound` name the columns of the runs and of the bounds."""
    limit = _pooled(joined.drop_duplicates(KEYS), "step")
    steps, ends = limit.index.to_numpy(), joined[bound].agg(["min", "max"]).to_numpy()
    by_step = [Series("estimated bound", steps, limit[bound].to_numpy(), "reference")]
    cells = [Series("estimated bound", ends, ends, "reference")]
    for name, of_run in joined.groupby("run", sort=False):
        curve = _pooled(of_run, "step")[score]
        by_step.append(Series(name, curve.index.to_numpy(), curve.to_numpy(), "marked"))
        cells.append(Series(name, of_run[bound].to_numpy(), of_run[score].to_numpy(), "points"))
    by_step += _band("a cell's error bar", steps, limit, bound)
    return [Axes("step", label, by_step), Axes(f"bound on the {label}", f"test {label}", cells)]


def _runs_table(
    joined: pd.DataFrame, score: str, bound: str, gap_name: str
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows; `joined` also has each cell's `gap`."""
    rows = []
    for name, of_run in joined.groupby("run", sort=False):
        beaten = of_run[of_run[score] < of_run[bound]].sort_values("gap")
        pooled = _pooled(of_run, "step")
        clearly = of_run[score] < of_run.get(f"{bound}_lower", of_run[bound])
        steps = pooled.index[pooled[score] < pooled[bound]]
        places = [
            f"{row.sensor} at {row.time_of_day}, step {row.step}" for row in beaten[:3].itertuples()
        ]
        where = "; ".join(places) + "; ..." * (len(beaten) > 3)
        on_average = "at step " + ", ".join(map(str, steps)) if len(steps) else "no"
        counts = f"{len(beaten)} of {len(of_run)}", str(clearly.sum())
        remark = f"the estimate is off at {where}" if places else "-"
        rows.append([name, f"{of_run['gap'].median():.2f}", on_average, *counts, remark])
    under = ["Under on average", "Under the bound", "Under its error bar"]
    return ["Run", f"{gap_name} (median)", *under, "Where"], rows


def _pooled(cells: pd.DataFrame, by: str) -> pd.DataFrame:
    """The means of the NLLs, and the root mean squares of the RMSEs (eq. 3.14)."""
    roots, nats = cells.filter(regex="^rmse|^error$"), cells.filter(like="nll")
    return np.sqrt(roots.pow(2).groupby(cells[by]).mean()).join(nats.groupby(cells[by]).mean())


def _band(label: str, x: np.ndarray, pooled: pd.DataFrame, bound: str) -> list[Series]:
    """Nothing for a table without error bars."""
    if f"{bound}_lower" not in pooled:
        return []
    lower, upper = (pooled[f"{bound}_{end}"].to_numpy() for end in ("lower", "upper"))
    return [Series(label, x, lower, "band", upper)]


def _with_bars(row: pd.Series) -> tuple[str, str]:
    return _with_bar(row, "rmse"), _with_bar(row, "nll")


def _with_bar(row: pd.Series, bound: str) -> str:
    if f"{bound}_lower" not in row:
        return f"{row[bound]:.2f}"
    return f"{row[bound]:.2f} ({row[f'{bound}_lower']:.2f} to {row[f'{bound}_upper']:.2f})"
