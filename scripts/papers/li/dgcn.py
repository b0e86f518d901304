"""Chapter 2: the dynamic graph convolutional network."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import trafficcli
from papers.declarations import Claim, Column, Scores, Study, standard_scores
from papers.results import Measured
from papers.wording import budget, listed
from trafficcli.files import read_json
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.spec import Spec

LINK_KM = 0.4
# A smaller gap than 1% is no win.
CLEARLY = 0.99
DGCN, LAST = "DGCN", "last value"
NETWORKS = ("DCNN", "GAT", "DCRNN", "STGCN", "Graph WaveNet")
PUBLISHED = {
    "HA": (5.98, 17.74, 11.61),
    "KNN": (4.65, 14.42, 11.57),
    "DCNN": (4.14, 11.02, 8.52),
    "GAT": (3.86, 10.15, 8.17),
    "DCRNN": (3.82, 9.36, 8.05),
    "STGCN": (3.76, 9.48, 8.03),
    "Graph WaveNet": (3.67, 9.31, 8.11),
    DGCN: (3.67, 8.98, 7.83),
}


def table_scores(folder: Path) -> Scores:
    """The thesis pools its RMSE over the steps. `attention_*` is eq. 2.15's coefficient."""
    steps = read_json(folder / "metrics.json")["test"]["per_step"]
    scores = standard_scores(folder) | {"first_mae": steps["1"]["mae"]}
    run = trafficcli.RunResult(folder)
    if run.config["model"]["name"] != "dgcn_paper":
        return scores
    job = DetectorRun.load(Spec.of(run.config))
    origins = job.spec.task.origins(job.panel, job.periods.test)
    chart, _ = run.model.predictor.model.explain(job.panel, origins)
    curve = chart.axes[0].series[0]
    slow, fast = (np.nanmean(curve.y[side]) for side in (curve.x < 60, curve.x >= 90))
    return scores | {"attention_slow": slow, "attention_fast": fast}


RIVAL = "model.head=point model.extra_inputs=false"
DGCN_RUN = f"model=dgcn_paper model.sampling=1 training.halve_rate_after=2 {budget(12, 100, 16)}"
TABLE = Study(
    name="li_table_2_2",
    title="Tables 2.1 and 2.2: DGCN and its rivals",
    data="amsnet",
    shared="dataset=amsnet calibration.enabled=false",
    runs={
        DGCN: DGCN_RUN,
        LAST: "model=persistence",
        "GAT": f"model=gat {RIVAL} model.k=2 model.hidden=5 training.learning_rate=1e-2 {budget(8, 125, 8)}",
        "STGCN": f"model=stgcn {RIVAL} {budget(10, 200, 8)}",
        "Graph WaveNet": f"model=graph_wavenet {RIVAL} {budget(8, 200, 8)}",
        "DCRNN": f"model=dcrnn {RIVAL} model.hidden=16 training.learning_rate=1e-2 {budget(7, 100, 8)}",
        "DCNN": f"model=dcnn {RIVAL} training.learning_rate=2e-3 {budget(10, 100, 16)}",
        "HA": "model=historical_average",
        "KNN": "model=knn model.k=25 model.clock_weight=0",
    },
    unseeded=["HA", "KNN", LAST],
    measure=table_scores,
    note="""
Errors are in km/h, pooled over ten steps of 2 minutes at all 193 links. The thesis took the afternoons of 27 congested weeks; these are the
mornings of all weeks, so every error is smaller. Its table 2.1 is the same comparison on the Rotterdam ring, which cannot be had. All networks
read speeds alone and train on squared error. **Cut:** each trains for a few minutes and not to convergence, and the
[rivals](models/rivals.md#lis-rivals) are small, so a gap under 1% counts as no win. The rivals also forecast the change from the last
value, which is our addition and a head start. DGCN must learn, link by link, even to repeat that value, and is hardly ahead of it at step 1.
HA knows the weekday, and KNN matches each link by itself.
""",
    columns=[
        Column("MAE", "mae"),
        Column("MAPE, %", "mape"),
        Column("RMSE", "rmse_pooled"),
        Column("MAE, step 1", "first_mae"),
        Column("Fit, s", "fit_seconds", ".0f"),
    ],
    kept=["attention_slow", "attention_fast"],
    published={
        row: dict(zip(("mae", "mape", "rmse_pooled"), figures, strict=True))
        for row, figures in PUBLISHED.items()
    },
)

MINUTES, HOPS = (2, 4, 6), (1, 2, 3, 5, 8)
STRETCH = f"dataset.sensors=[{','.join(map(str, range(30, 66)))}]"


def field_label(minutes: int, k: int) -> str:
    return f"{minutes} min, k = {k}"


FIELDS = Study(
    name="li_figure_2_6",
    title="Figure 2.6",
    data="amsnet",
    shared=f"dataset=amsnet {STRETCH} task.history=10 task.horizon=3 calibration.enabled=false "
    f"model=dgcn_paper model.sampling=1 training.halve_rate_after=1 {budget(7, 70, 32)}",
    runs={
        field_label(minutes, k): f"dataset.minutes={minutes} model.k={k}"
        for minutes in MINUTES
        for k in HOPS
    },
    kept=["validation_mae", "validation_rmse_pooled"],
)


def lowest_rmse(table: Measured) -> tuple[str, bool]:
    best = min(NETWORKS, key=lambda row: table[row, "rmse_pooled"])
    ours, theirs = table[DGCN, "rmse_pooled"], table[best, "rmse_pooled"]
    return f"{ours:.2f} against {best}'s {theirs:.2f}", ours < CLEARLY * theirs


def against(*rivals: str) -> Callable[[Measured], tuple[str, bool | str]]:
    def judge(table: Measured) -> tuple[str, bool | str]:
        parts, won = [], []
        for name, score in (("MAE", "mae"), ("RMSE", "rmse_pooled")):
            theirs = [table[rival, score] for rival in rivals]
            parts.append(f"{name} {table[DGCN, score]:.2f} against {listed(theirs)}")
            won += [name] if table[DGCN, score] < CLEARLY * min(theirs) else []
        return "; ".join(parts), f"in {won[0]} only" if len(won) == 1 else bool(won)

    return judge


def best_field_follows_waves(fields: Measured) -> tuple[str, bool]:
    best = [
        min(HOPS, key=lambda k: fields[field_label(minutes, k), "validation_mae"])
        for minutes in MINUTES
    ]
    hours = np.array(MINUTES) / 60
    speed = LINK_KM * (hours @ best) / (hours @ hours)
    ours = f"k = {listed(best, 'd')} at {listed(MINUTES, 'd')} min: {speed:.0f} km/h"
    return ours, best == sorted(best) and best[0] < best[-1] and 15 <= speed <= 25


def attention_moves_downstream(table: Measured) -> tuple[str, bool]:
    slow, fast = table[DGCN, "attention_slow"], table[DGCN, "attention_fast"]
    return f"{slow:+.2f} under 60 km/h, {fast:+.2f} over 90", slow > max(fast, 0)


CONFIG = "dgcn_paper"
STUDIES = [TABLE, FIELDS]
CLAIMS = [
    Claim("DGCN has the lowest RMSE", "7.83 against STGCN's 8.03", CONFIG, [TABLE], lowest_rmse),
    Claim(
        "It beats graph attention",
        "MAE 3.67 against 3.86; RMSE 7.83 against 8.17",
        CONFIG,
        [TABLE],
        against("GAT"),
    ),
    Claim(
        "It beats the historical average and KNN",
        "MAE 3.67 against 5.98 and 4.65; RMSE 7.83 against 11.61 and 11.57",
        CONFIG,
        [TABLE],
        against("HA", "KNN"),
    ),
    Claim("It beats the last value", "not compared", CONFIG, [TABLE], against(LAST)),
    Claim(
        "The best receptive field grows with the step, at the speed of a wave (figure 2.6)",
        "19.8 km/h",
        CONFIG,
        [FIELDS],
        best_field_follows_waves,
    ),
    Claim(
        "Attention moves downstream in jams (eq. 2.15)",
        "figure 2.8",
        CONFIG,
        [TABLE],
        attention_moves_downstream,
    ),
]
