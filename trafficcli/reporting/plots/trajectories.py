"""What the report and `traffic forecast` show about trajectories."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from trafficcli.data.trajectories.cases import Cases
from trafficcli.evaluation.tally import Scores
from trafficcli.evaluation.trajectory_scores import MAP_SCORES, PATH_SCORES
from trafficcli.exhibits import Axes, Chart, Exhibit, Scene, Scenes, Series, Table
from trafficcli.models.trajectory.base import TrajectoryModel
from trafficcli.reporting.plots.uncertainty import recall_curve
from trafficcli.reporting.text.tables import score_table, trajectory_headline

MOST_LISTED = 20


def trajectory_exhibits(
    model: TrajectoryModel, cases: Cases, table: pd.DataFrame, scores: Scores
) -> Iterator[Exhibit]:
    """table: a row for each of the cases."""
    yield trajectory_headline(model.name, scores)
    moving = table[table["speed"] >= table["speed"].quantile(0.25)]
    typical = (moving["min_fde"] - moving["min_fde"].median()).abs()
    picks = {"typical": ("Typical cases", "Moving vehicles with about the median error.", typical)}
    for name, title, column, caption in (
        ("uncertain", "Most uncertain cases", "aleatoric_entropy", "The widest heat maps."),
        ("rarest", "Rarest cases", "epistemic_entropy", "Here the members disagree most."),
    ):
        if column in table:
            picks[name] = title, caption, -table[column]
    for name, (title, caption, order) in picks.items():
        ordered = table.loc[order.sort_values().index]
        rows = ordered.drop_duplicates(["recording", "vehicle"]).index[:4].to_numpy()
        yield Scenes(f"{name}_cases", title, caption, scenes(model, cases[rows]))
    if kinds := [kind for kind in ("aleatoric", "epistemic") if f"{kind}_entropy" in table]:
        yield _precision_recall(table, kinds)
    if "epistemic" in kinds:
        yield _epistemic_by_site(table)

    at_sites = {f"at {site}": within for site, within in scores["per_site"].items()}
    rows_of = {"all": scores, **scores["per_group"], **at_sites}
    caption = "In metres. A miss is over 1 m to the side, or 1 to 2 m along, by speed."
    yield score_table("paths", "By site", caption, rows_of, (*PATH_SCORES, "cases"))
    if kinds:
        caption = "The least errors, in metres, are what the heat maps' entropy allows one guess."
        yield score_table("maps", "Heat maps", caption, rows_of, MAP_SCORES)


def scenes(model: TrajectoryModel, cases: Cases) -> list[Scene]:
    forecast, views = model.predict(cases), []
    for k in range(len(cases)):
        title = f"{cases.recording[k][-28:]}, vehicle {cases.vehicle[k]}, {cases.seconds[k]:g} s"
        lines = cases.lanes[k], cases.agents[k], forecast.paths[k], cases.future[k]
        if maps := forecast.maps:
            left, bottom = maps.grid.centres[0, 0] - maps.grid.resolution / 2
            right, top = maps.grid.centres[-1, -1] + maps.grid.resolution / 2
            views.append(Scene(title, *lines, maps.pooled[k], (left, right, bottom, top)))
        else:
            views.append(Scene(title, *lines))
    return views


def future_scenes(model: TrajectoryModel, cases: Cases) -> Scenes:
    fastest = cases[np.argsort(-cases.speed)[:6]]
    return Scenes("forecast", "The next three seconds", "", scenes(model, fastest))


def paths_table(forecast: pd.DataFrame) -> Table:
    ends = forecast[forecast["guess"] == 1].groupby(["recording", "vehicle"], sort=False).tail(1)
    rows = [
        [f"{row.recording}: {row.vehicle}", f"{row.seconds:g}", f"{row.x:.1f}", f"{row.y:.1f}"]
        for row in ends[:MOST_LISTED].itertuples()
    ]
    caption = f"The first guess for {len(rows)} of {len(ends)} vehicles; save= has every path."
    header = ["Vehicle", "Time (s)", "x (m)", "y (m)"]
    return Table("forecast", "In three seconds", caption, header, rows)


def _precision_recall(table: pd.DataFrame, kinds: Sequence[str]) -> Chart:
    precisions = {"hit rate": 1 - table["miss_rate"], "log-likelihood": table["log_likelihood"]}
    axes = []
    entropies = {kind: table[f"{kind}_entropy"].to_numpy() for kind in kinds}
    for label, values in precisions.items():
        curves = [recall_curve(kind, entropies[kind], values.to_numpy()) for kind in kinds]
        axes.append(Axes("share kept, most certain first", label, curves))
    caption = "A falling curve means that the model knows which of its forecasts are poor."
    return Chart("precision_recall", "Precision against recall", caption, axes)


def _epistemic_by_site(table: pd.DataFrame) -> Chart:
    shares = np.linspace(0, 0.99, 100)
    series = [
        Series(f"{site} ({group})", rows["epistemic_entropy"].quantile(shares).to_numpy(), shares)
        for (group, site), rows in table.groupby(["group", "site"])
    ]
    caption = "A curve further right is a site less like the training data."
    axes = Axes("epistemic entropy (nats)", "share of cases below", series)
    return Chart("epistemic_by_site", "Epistemic uncertainty by site", caption, [axes])
