"""Zhuang et al. (2024): intervals of journey time by a two-stream network."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from papers.declarations import Claim, Column, Paper, Scores, Study, standard_scores
from papers.results import Measured
from trafficcli.files import read_json

CONFIG, LEVEL = "lstm_cnn_paper", 0.9
AMSTERDAM = "amsterdam_journey"
RAW = "calibration.enabled=false"
CUT = f"model={CONFIG} model.channels=[8,16,32]"
M6_ROUTE = (
    "dataset=m6 dataset.route.sensors=[LM940,LM942,LM946,LM948,LM954,LM952] "
    "dataset.route.lengths=[5,5,5,5,5,5] task.target=journey_time task.history=5 task.horizon=1 "
    f"task.level={LEVEL}"
)
HOURS = {"morning": ("07:30", "10:00"), "evening": ("17:30", "19:30"), "calm": ("13:30", "15:30")}

P0, P1, P2, P3 = "P0", "P1: 7, 14", "P2: 1, 2", "P3: 1, 2, 7, 14"
CHOSEN = (P0, P1, P2, P3)
EVERY_SETTING = (
    *(P0, "P1: 7", P1, "P1: 7, 14, 21", "P2: 1", P2, "P2: 1, 2, 3"),
    *("P3: 1, 7", P3, "P3: 1, 2, 3, 7, 14, 21"),
)
ALONE = f"{CUT} model.days=[] model.weather=false"
NETWORKS = {
    "LSTM": f"{ALONE} model.stream=none",
    "TCN": f"{ALONE} model.stream=none model.temporal=tcn",
    "ConvLSTM": f"{ALONE} model.stream=conv_lstm model.spot_speeds=false",
}
CLASSICAL = {"ARIMA": "model=arima", "FPCA": "model=fpca"}


def with_days(labels: Iterable[str]) -> dict[str, str]:
    return {
        label: f"{CUT} model.days=[{label.partition(':')[2].replace(' ', '')}]" for label in labels
    }


def by_hours(folder: Path) -> Scores:
    """Adds the coverage and the width within each of `HOURS` that the data has."""
    table, scores = pd.read_parquet(folder / "forecasts.parquet"), standard_scores(folder)
    for name, hours in HOURS.items():
        if len(part := table.set_index("time").between_time(*hours, inclusive="left")):
            scores[f"{name}_picp"] = part.truth.between(part.lower, part.upper).mean()
            scores[f"{name}_mpiw"] = (part.upper - part.lower).mean()
    return scores


def with_jams(folder: Path) -> Scores:
    in_jams = read_json(folder / "metrics.json")["test"]["per_regime"]["congested"]
    return standard_scores(folder) | {"jam_picp": in_jams["picp"]}


def interval(period: str = "", heading: str = "") -> list[Column]:
    return [
        Column(f"PICP{heading}", f"{period}picp", ".1%"),
        Column(f"MPIW{heading}", f"{period}mpiw", ".0f"),
    ]


def point(period: str = "") -> list[Column]:
    return [
        Column("MAPE, %", f"{period}mape", ".1f"),
        Column("MAE", f"{period}mae", ".1f"),
        Column("RMSE", f"{period}rmse", ".1f"),
    ]


DAYS = Study(
    name="zhuang_days",
    title="Table 2: earlier days",
    data=AMSTERDAM,
    shared=f"dataset={AMSTERDAM} {RAW}",
    runs=with_days(EVERY_SETTING),
    columns=[*interval("validation_"), *point("validation_")],
    note="Validation scores, as in the paper. A row names the earlier days that the CNN reads.",
)

RIVALS = Study(
    name="zhuang_rivals",
    title="Tables 3 to 5: the rivals",
    data=AMSTERDAM,
    shared=f"dataset={AMSTERDAM} {RAW}",
    runs=with_days(CHOSEN) | NETWORKS | CLASSICAL,
    columns=[*interval(), *point(), *interval("morning_", ", morning")],
    measure=by_hours,
    unseeded=CLASSICAL,
    note="""
As in the paper, the rivals read journey times alone, and the networks share its loss. The morning peak is 07:30–10:00.
""",
)

PEAKS = Study(
    name="zhuang_peaks",
    title="Tables 6 and 7: later in the day",
    data="m6",
    shared=f"{M6_ROUTE} {RAW}",
    runs=RIVALS.runs,
    columns=[
        column for name in ("evening", "calm") for column in interval(f"{name}_", f", {name}")
    ],
    measure=by_hours,
    unseeded=CLASSICAL,
    note="""
The Amsterdam data has mornings only, so here a vehicle is driven through the speeds of the M6. Its files give no lengths, and each link counts
as 5 km. The evening peak is 17:30–19:30, and the calm 13:30–15:30. The test period has roadworks.
""",
)

RAIN = Study(
    name="zhuang_rain",
    title="Figure 9: rain",
    data="kdd2017",
    shared=f"dataset=kdd2017 {RAW} {CUT} training.batches_per_epoch=150",
    runs={"with rain": "", "without rain": "model.weather=false"},
    columns=[*interval(), *point()],
    note="""
Rain is measured every three hours. There are no spot speeds, so the CNN reads the six routes' journey times. An epoch is cut to 150 batches.
""",
)

PENALTY = Study(
    name="zhuang_penalty",
    title="Figure 6: the penalty λ",
    data=AMSTERDAM,
    shared=f"dataset={AMSTERDAM} {RAW} {with_days([P3])[P3]}",
    runs={"λ = 0.05": "model.lam=0.05", "λ = 0.5": "", "λ = 5": "model.lam=5"},
    kept=["validation_picp", "validation_mpiw"],
)


DEFAULT = Study(
    name="zhuang_default",
    title="Not the paper's: the default",
    data=AMSTERDAM,
    shared=f"dataset={AMSTERDAM}",
    runs={"lstm_cnn": "model=lstm_cnn"},
    columns=[
        *interval(),
        *point(),
        Column("Interval score", "interval_score", ".0f"),
        Column("PICP in jams", "jam_picp", ".1%"),
    ],
    measure=with_jams,
    seeds=5,
    note="These intervals are calibrated.",
)


def reach_the_level(table: Measured) -> tuple[str, bool]:
    covered = [table[row, "picp"] for row in CHOSEN]
    return f"{min(covered):.1%} to {max(covered):.1%}", min(covered) >= LEVEL


def narrower_than_networks(table: Measured) -> tuple[str, bool | str]:
    own, plain, *rivals = (table[row, "mpiw"] for row in (P3, P0, *NETWORKS))
    ours = f"{own:.0f} s (P0: {plain:.0f} s) against {min(rivals):.0f} to {max(rivals):.0f} s"
    return ours, own < min(rivals) or (plain < min(rivals) and "only without earlier days")


def classical_fall_short(table: Measured) -> tuple[str, bool | str]:
    short = [row for row in CLASSICAL if table[row, "picp"] < LEVEL]
    ours = ", ".join(f"{table[row, 'picp']:.1%}" for row in CLASSICAL)
    return ours, f"only {short[0]}" if len(short) == 1 else bool(short)


def p3_is_best(table: Measured) -> tuple[str, bool]:
    widths = {row: table[row, "validation_mpiw"] for row in CHOSEN}
    best = min(widths, key=lambda row: (table[row, "validation_picp"] < LEVEL, widths[row]))
    return f"{best.partition(':')[0]} is narrowest", best.startswith("P3")


def days_add_little(table: Measured) -> tuple[str, bool]:
    plain, best = table[P0, "mpiw"], min(table[row, "mpiw"] for row in (P1, P2, P3))
    return f"{best:.0f} s against {plain:.0f} s", best >= 0.95 * plain


def narrowest(table: Measured, rows: Iterable[str], period: str) -> float:
    """The least width among the rows that reach the level; infinite if none does."""
    reaching = [row for row in rows if table[row, f"{period}_picp"] >= LEVEL]
    return min((table[row, f"{period}_mpiw"] for row in reaching), default=float("inf"))


def best_in(period: str, table: Measured) -> tuple[str, bool]:
    own, rival = (narrowest(table, rows, period) for rows in (CHOSEN, [*NETWORKS, *CLASSICAL]))
    return f"{own:.0f} s against {rival:.0f} s".replace("inf s", "none"), own < rival


def level_in_the_calm(table: Measured) -> tuple[str, bool]:
    own, arima = narrowest(table, CHOSEN, "calm"), table["ARIMA", "calm_mpiw"]
    return f"{own:.0f} s against {arima:.0f} s".replace("inf s", "none"), own <= 1.1 * arima


def rain_adds_little(table: Measured) -> tuple[str, bool]:
    wet, dry = (table[row, "mpiw"] for row in RAIN.runs)
    return f"{wet:.0f} s against {dry:.0f} s", wet >= 0.95 * dry


def penalty_trades(table: Measured) -> tuple[str, bool | str]:
    picp, mpiw = ([table[row, score] for row in PENALTY.runs] for score in PENALTY.kept)
    ours = ", ".join(f"{p:.1%} at {width:.0f} s" for p, width in zip(picp, mpiw, strict=True))
    steadily = picp == sorted(picp) and mpiw == sorted(mpiw)
    return ours, picp[-1] > picp[0] and mpiw[-1] > mpiw[0] and (steadily or "yes, but not steadily")


CLAIMS = [
    ("P0 to P3 reach the 90% that is asked for", "93.8% to 95.3%", RIVALS, reach_the_level),
    (
        "P3 is narrower than LSTM, TCN and ConvLSTM",
        "305 s (P0: 311 s) against 310 to 350 s",
        RIVALS,
        narrower_than_networks,
    ),
    ("ARIMA and FPCA fall short of 90%", "88.1%, 87.2%", RIVALS, classical_fall_short),
    (
        "On validation, P3 is the best of the paper's four choices",
        "P3 is narrowest",
        DAYS,
        p3_is_best,
    ),
    (
        "In the test, earlier days add little (under 5%)",
        "305 s against 311 s",
        RIVALS,
        days_add_little,
    ),
    (
        "In the morning peak it is the narrowest that reaches 90%",
        "245 s against 246 s",
        RIVALS,
        partial(best_in, "morning"),
    ),
    ("In the evening peak too", "415 s against 425 s", PEAKS, partial(best_in, "evening")),
    (
        "Off the peaks it keeps up with ARIMA (we ask for 10%)",
        "258 s against 249 s",
        PEAKS,
        level_in_the_calm,
    ),
    ("Rain narrows the intervals little (under 5%)", "fig. 9", RAIN, rain_adds_little),
    ("A larger λ (0.05, 0.5, 5) buys coverage with width", "fig. 6", PENALTY, penalty_trades),
]

PAPER = Paper(
    name="zhuang",
    title="Zhuang et al.: intervals of journey time",
    introduction="""
The [network](models/lstm_cnn.md) is trained on the published loss alone, for at most 20 epochs. Its convolutions are cut from 64, 128 and 256
channels to an eighth of that. Scores are in seconds, for 90% intervals without calibration. PICP is their coverage, and MPIW their mean width.
The loss is noisy, so with one seed a difference of 10% in width may be chance.
""",
    studies=[DAYS, RIVALS, PEAKS, RAIN, PENALTY, DEFAULT],
    claims=[Claim(text, figure, CONFIG, [study], judge) for text, figure, study, judge in CLAIMS],
)
