"""Wu, Chow, Ma, Lam and Wong (2024): the GRU-aided Kalman filter."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from safetensors.numpy import load_file

from papers.declarations import Claim, Column, Paper, Scores, Study, standard_scores
from papers.results import Measured
from papers.wording import listed
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC
from trafficcli.files import read_json
from trafficcli.runs.folder import RunFolder

CONFIG, TUNED, KF, AKF = "gru_kf_paper", "gru_kf_paper_tuned", "kf_paper", "akf_paper"
AMSTERDAM, M6 = "amsterdam_corridor", "m6"
READINGS = {
    "clean": "",
    "biased": "dataset.spoil.gain=[0.8,1.12] dataset.spoil.offset=[2,10] dataset.spoil.noise=0.08",
}
RAW_STEP = "task.horizon=1 calibration.enabled=false"


def on_both(data: str, runs: Mapping[str, str]) -> dict[str, str]:
    """Each run on clean and on biased readings."""
    return {
        f"{readings}: {label}": f"dataset={data} {RAW_STEP} {spoil} {words}"
        for readings, spoil in READINGS.items()
        for label, words in runs.items()
    }


def both(*labels: str) -> list[str]:
    return [f"{readings}: {label}" for readings in READINGS for label in labels]


def columns(period: str = "") -> list[Column]:
    return [
        Column("MAE", f"{period}mae"),
        Column("MAPE, %", f"{period}mape", ".1f"),
        Column("RMSE", f"{period}rmse"),
        Column("PICP", f"{period}picp", ".1%"),
        Column("MPIW", f"{period}mpiw_captured", ".1f"),
        Column("ECE", f"{period}ece_squared", ".3f"),
    ]


def with_training(folder: Path) -> Scores:
    """Adds the least validation loss, its epoch, and the number of epochs."""
    losses = load_file(folder / "model" / "weights.safetensors")["history.validation_loss"]
    training = {"loss": losses.min(), "best_epoch": losses.argmin() + 1, "epochs": len(losses)}
    return standard_scores(folder) | {name: float(value) for name, value in training.items()}


def with_sources(folder: Path) -> Scores:
    """Adds the model's share of the variance (eq. 23), where a forecast has one."""
    table, scores = pd.read_parquet(folder / "forecasts.parquet"), standard_scores(folder)
    if EPISTEMIC in table:
        scores["model_share"] = table[EPISTEMIC].sum() / table[[ALEATORIC, EPISTEMIC]].sum().sum()
    return scores


def by_link_and_hour(folder: Path) -> dict[str, Scores]:
    """The links whose speeds vary least and most, in the peak and after it."""
    table = pd.read_parquet(folder / "forecasts.parquet")
    spoiled = RunFolder(folder).config["dataset"]["spoil"]["noise"] > 0
    spread = table.groupby("sensor").truth.std()
    rows = {}
    for link, sensor in (("steady", spread.idxmin()), ("changeable", spread.idxmax())):
        for period, hour in (("calm", 10), ("peak", 8)):
            part = table[(table.sensor == sensor) & (table.time.dt.hour == hour)]
            error, covered = part["mean"] - part.truth, part.truth.between(part.lower, part.upper)
            rows[f"{'biased' if spoiled else 'clean'}: {link} link, {period}"] = {
                "mae": error.abs().mean(),
                "mape": 100 * (error.abs() / part.truth).mean(),
                "rmse": (error**2).mean() ** 0.5,
                "picp": covered.mean(),
                "mpiw_captured": ((part.upper - part.lower) * covered).mean(),
            }
    return rows


def with_first_step(folder: Path) -> Scores:
    first = read_json(folder / "metrics.json")["test"]["per_step"]["1"]
    return standard_scores(folder) | {f"first_{name}": first[name] for name in ("mae", "rmse")}


FILTERS = [
    Study(
        name=f"wu_filters_{data}",
        title=f"The three filters on {data}",
        data=data,
        shared="",
        runs={
            label: words
            for label, words in on_both(
                data, {name: f"model={name}" for name in (KF, AKF, CONFIG, TUNED)}
            ).items()
            if label != f"biased: {TUNED}"
        },
        columns=columns(),
        kept=["model_share"],
        measure=with_sources,
        seeds=3,
        unseeded=both(KF, AKF),
    )
    for data in (AMSTERDAM, M6)
]

FITTED_H = Study(
    name="wu_observation",
    title="H from history (eq. 5)",
    data=AMSTERDAM,
    shared=f"dataset={AMSTERDAM} {RAW_STEP} {READINGS['biased']}",
    runs={
        f"{name}, H {kind}": f"model={name} {words}"
        for name in (KF, TUNED)
        for kind, words in (("the identity", ""), ("fitted", "model.fit_observation=true"))
    },
    columns=columns(),
    note="The readings are biased.",
)

BRIEF_RIVAL = "model.head=gaussian training.epochs=10 training.batches_per_epoch=60"
NETWORKS = {
    label: f"model={model} {BRIEF_RIVAL}"
    + ("" if model in ("conv_lstm", "lstm_cnn") else " model.other_variables=false")
    for label, model in {
        "LSTM": "lstm",
        "GRU": "gru",
        "TCN": "tcn",
        "GCN": "gcn",
        "ConvLSTM": "conv_lstm",
        "TCN-LSTM": "tcn_lstm",
        "CNN-LSTM": "lstm_cnn",
        "SE-CNN-LSTM-SA": "se_cnn_lstm_sa",
        "GCN-LSTM": "gcn_lstm",
        "ChebNet-LSTM": "chebnet_lstm",
        "ChebNet-LSTM-SA": "chebnet_lstm_sa",
    }.items()
}
RIVALS = Study(
    name="wu_rivals",
    title="Table 4: the networks",
    data=AMSTERDAM,
    shared="",
    runs=on_both(AMSTERDAM, NETWORKS),
    columns=columns(),
    note="""
The filters are in the tables above. The paper gives no sizes for its rivals, so these are [ours](models/rivals.md), under a Gaussian head.
They read speeds and the clock, and in place of F the usual speeds. Their training is cut to 600 batches, which can only favour the filter.
""",
)

LINKS = Study(
    name="wu_links",
    title="Table 3: two links, in the peak and after it",
    data=AMSTERDAM,
    shared="",
    runs=on_both(AMSTERDAM, {CONFIG: f"model={CONFIG}"}),
    columns=columns()[:-1],
    measure=by_link_and_hour,
    seeds=3,
    note="These are the links whose speeds vary least and most, from 08:00 and from 10:00, for an hour.",
)

SMALL = (
    f"model={CONFIG} model.width=3 training.learning_rate=1e-3 training.halve_rate_after=2 "
    "training.patience=6"
)
AS_PUBLISHED = "as published"
LAMBDAS = {"λ = 0.2": "model.lam=0.2", "λ = 1": "model.lam=1"}
DROPOUTS = {"p = 0.1": "model.dropout=0.1", "p = 0.9": "model.dropout=0.9"}
CLOCKS = {
    "no clock": "model.time_of_day=false",
    "weekday alone": "model.time_of_day=false model.day_of_week=true",
    "time and weekday": "model.day_of_week=true",
}
TRANSITIONS = {"η = 1000": "model.eta=1000", "ω = 0.97": "model.omega=0.97"}
ONE_CELL = "one cell (MDBF-GRU)"
CHANGES = {
    AS_PUBLISHED: "",
    ONE_CELL: "model.wiring=direct",
    **LAMBDAS,
    **DROPOUTS,
    **TRANSITIONS,
    **CLOCKS,
}


def more_gently(runs: Mapping[str, str], label: str) -> dict[str, str]:
    """With a lower learning rate for the one run whose training overflows."""
    gentler = runs[label].replace("learning_rate=1e-3", "learning_rate=5e-4")
    return {**runs, label: gentler}


SETTINGS = Study(
    name="wu_settings",
    title="Figures 8 to 10 and 12: one setting at a time",
    data=AMSTERDAM,
    shared="",
    runs=more_gently(
        on_both(AMSTERDAM, {label: f"{SMALL} {words}" for label, words in CHANGES.items()}),
        "clean: λ = 0.2",
    ),
    columns=[*columns("validation_"), Column("Loss", "loss"), Column("Epochs", "epochs", ".0f")],
    measure=with_training,
    note="""
Validation scores, as in the paper, whose choice is λ = 0.8, p = 0.5, η = 4000, ω = 1 and the time of day. Here and in the next table, the dense
layers are cut to 0.3 of their width, and the rate starts at ten times the paper's. On clean readings, λ = 0.2 and T = 168 diverged at that rate,
and start at half of it. Each run goes on until its validation loss has not fallen for six epochs. On biased readings that happens early, so
a few percent between two rows may be chance. Losses under different λ do not compare.
""",
)

LENGTHS = (11, 23, 83, 168)
STEPS_PER_BATCH = 672
SEQUENCES = Study(
    name="wu_sequences",
    title="Table 2: the length T",
    data=M6,
    shared="",
    runs=more_gently(
        on_both(
            M6,
            {
                f"T = {length}": f"dataset.hours=null dataset.weekdays_only=false {SMALL} "
                f"model.aligned=false model.sequence_length={length} "
                f"training.batch_size={STEPS_PER_BATCH // length} training.batches_per_epoch=16"
                for length in LENGTHS
            },
        ),
        "clean: T = 168",
    ),
    columns=columns("validation_"),
    note="""
Validation scores. Nights and weekends are kept, so that the year is one stretch and no sequence is cut short. A batch has about the same number
of steps for every T.
""",
)

PARTS = Study(
    name="wu_default",
    title="Not the paper's: what the filter adds to the default",
    data=AMSTERDAM,
    shared=f"dataset={AMSTERDAM} model=gru_kf dataset.spoil.noise=0.2 dataset.spoil.outages=0.2",
    runs={
        "learned gain, correction": "",
        "fixed gain, correction": "model.gain=identity",
        "learned gain, no correction": "model.correction=false",
        "fixed gain, no correction": "model.gain=identity model.correction=false",
    },
    columns=[
        Column("MAE", "mae"),
        Column("RMSE", "rmse"),
        Column("Interval score", "interval_score", ".1f"),
        Column("MAE, step 1", "first_mae"),
        Column("RMSE, step 1", "first_rmse"),
    ],
    measure=with_first_step,
    note="""
This is [`gru_kf`](models/filters.md#how-much-is-the-filters), calibrated, over five steps, with 20% simulated noise and 20% outages.
A fixed gain takes each reading at its word.
""",
)


def moves(table: Measured, first: str, last: str, score: str) -> list[tuple[float, float]]:
    """A validation score in two rows, on clean and on biased readings."""
    score = f"validation_{score}"
    return [(table[f"{r}: {first}", score], table[f"{r}: {last}", score]) for r in READINGS]


def told(name: str, pairs: Iterable[tuple[float, float]], style: str = ".2f") -> str:
    return f"{name} " + ", ".join(f"{first:{style}} → {last:{style}}" for first, last in pairs)


def verdict(holds: Iterable[bool]) -> bool | str:
    """From whether a claim holds on clean readings, and on biased ones."""
    clean, biased = holds
    return clean if clean == biased else f"only on {'clean' if clean else 'biased'} readings"


def beats_kalman(*roads: Measured) -> tuple[str, bool | str]:
    shares = [
        [
            road[f"{r}: {CONFIG}", "mae"] / min(road[f"{r}: {k}", "mae"] for k in (KF, AKF))
            for road in roads
        ]
        for r in READINGS
    ]
    ours = f"{listed(shares[0])} clean; {listed(shares[1])} biased"
    return ours, verdict(max(on_roads) < 1 for on_roads in shares)


def against_networks(
    filters: Measured, rivals: Measured, score: str
) -> list[tuple[float, list[float]]]:
    return [
        (filters[f"{r}: {CONFIG}", score], [rivals[f"{r}: {name}", score] for name in NETWORKS])
        for r in READINGS
    ]


def beats_networks(filters: Measured, rivals: Measured) -> tuple[str, bool | str]:
    found = against_networks(filters, rivals, "mae")
    ours = "; ".join(f"{own:.2f} against {min(rest):.2f} to {max(rest):.2f}" for own, rest in found)
    return ours, verdict(own < min(rest) for own, rest in found)


def is_narrowest(filters: Measured, rivals: Measured) -> tuple[str, bool | str]:
    found = against_networks(filters, rivals, "mpiw_captured")
    covers = [filters[f"{r}: {CONFIG}", "picp"] for r in READINGS]
    ours = "; ".join(
        f"{own:.1f} against {min(rest):.1f}, covering {picp:.0%}"
        for (own, rest), picp in zip(found, covers, strict=True)
    )
    return ours, verdict(own < min(rest) for own, rest in found)


def four_cells_beat_one(table: Measured) -> tuple[str, bool | str]:
    mae, ece = (moves(table, ONE_CELL, AS_PUBLISHED, score) for score in ("mae", "ece_squared"))
    holds = (m[1] < m[0] and e[1] < e[0] for m, e in zip(mae, ece, strict=True))
    return f"{told('MAE', mae)}; {told('ECE', ece, '.3f')}", verdict(holds)


def mostly_stochastic(*roads: Measured) -> tuple[str, bool]:
    shares = [road[row, "model_share"] for road in roads for row in both(CONFIG)]
    return f"the model's is {min(shares):.0%} to {max(shares):.0%}", max(shares) < 0.5


def worst_in_the_peak(links: Measured) -> tuple[str, bool | str]:
    pairs = [
        (links[f"{r}: steady link, calm", "picp"], links[f"{r}: changeable link, peak", "picp"])
        for r in READINGS
    ]
    return told("PICP", pairs, ".0%"), verdict(last < first for first, last in pairs)


def lambda_calibrates(table: Measured) -> tuple[str, bool | str]:
    ece = moves(table, "λ = 0.2", AS_PUBLISHED, "ece_squared")
    return told("ECE", ece, ".3f"), verdict(last < first for first, last in ece)


def lambda_costs(table: Measured) -> tuple[str, bool | str]:
    mape = moves(table, "λ = 0.2", "λ = 1", "mape")
    return told("MAPE", mape), verdict(last > first for first, last in mape)


def dropout_trades(table: Measured) -> tuple[str, bool | str]:
    mae, picp = (moves(table, "p = 0.1", "p = 0.9", score) for score in ("mae", "picp"))
    holds = (m[1] > m[0] and p[1] > p[0] for m, p in zip(mae, picp, strict=True))
    return f"{told('MAE', mae)}; {told('PICP', picp, '.1%')}", verdict(holds)


def forgetting_hurts(table: Measured) -> tuple[str, bool | str]:
    omega, eta = (moves(table, AS_PUBLISHED, row, "mape") for row in ("ω = 0.97", "η = 1000"))
    holds = (w[1] - w[0] > abs(e[1] - e[0]) for w, e in zip(omega, eta, strict=True))
    return f"{told('MAPE', omega)}; with η = 1000, {listed(e[1] for e in eta)}", verdict(holds)


def length_matters_little(table: Measured) -> tuple[str, bool | str]:
    mapes = [[table[f"{r}: T = {T}", "validation_mape"] for T in LENGTHS] for r in READINGS]
    shares = [max(mape) / min(mape) - 1 for mape in mapes]
    return f"by {listed(shares, '.0%')}", verdict(share <= 0.1 for share in shares)


def time_of_day_helps(table: Measured) -> tuple[str, bool | str]:
    mae = moves(table, "no clock", AS_PUBLISHED, "mae")
    return told("MAE", mae), verdict(last < 0.99 * first for first, last in mae)


def weekday_does_not(table: Measured) -> tuple[str, bool | str]:
    mae = moves(table, AS_PUBLISHED, "time and weekday", "mae")
    return told("MAE", mae), verdict(last >= 0.99 * first for first, last in mae)


TABLE_4 = [FILTERS[0], RIVALS]
CLAIMS = [
    ("It beats KF and AKF (its MAE as a share of theirs)", "0.48", FILTERS, beats_kalman),
    ("Its MAE is below that of 11 networks", "3.49 against 3.84 to 5.01", TABLE_4, beats_networks),
    (
        "Its intervals are narrower than theirs",
        "15.3 against 17.9, covering 90%",
        TABLE_4,
        is_narrowest,
    ),
    ("Four cells beat one", "MAE 3.96 → 3.49; ECE 0.281 → 0.008", [SETTINGS], four_cells_beat_one),
    (
        "Most of the variance is the traffic's, not the model's",
        "fig. 17",
        FILTERS,
        mostly_stochastic,
    ),
    (
        "Coverage falls from a calm, steady link to a changeable one in the peak",
        "PICP 92% → 81%",
        [LINKS],
        worst_in_the_peak,
    ),
    ("From λ = 0.2 to 0.8, calibration improves", "fig. 9", [SETTINGS], lambda_calibrates),
    ("From λ = 0.2 to 1, MAPE rises", "fig. 9", [SETTINGS], lambda_costs),
    ("More dropout gives worse points and more coverage", "fig. 10", [SETTINGS], dropout_trades),
    ("Forgetting (ω = 0.97) hurts, by more than η matters", "fig. 8", [SETTINGS], forgetting_hurts),
    ("T changes MAPE little (we ask for 10%)", "by 10%", [SEQUENCES], length_matters_little),
    ("The time of day helps (we ask for 1%)", "fig. 12", [SETTINGS], time_of_day_helps),
    ("The weekday adds nothing to it (under 1%)", "fig. 12", [SETTINGS], weekday_does_not),
]

PAPER = Paper(
    name="wu",
    title="Wu et al.: the GRU-aided Kalman filter",
    introduction="""
The paper forecasts six speeds one step ahead, and scores imperfect readings against a separate truth. Our corridors have no such truth, so each
study runs twice: on the *clean* readings, and on *biased* ones, which are **simulated** from them. There each sensor has a gain of 0.80 to 1.12,
an offset of 2 to 10 km/h and 8% noise, and the clean values are the truth. Where a claim has two figures, the clean one comes first.

The [filters](models/filters.md) all have the paper's F, and H is the identity. Scores are in km/h, for 95% intervals without calibration. PICP is
their coverage, MPIW the width of those that cover (eq. 28), and ECE the error of calibration (eq. 31). The filter's lead over the Kalman
filters is far smaller here than in the paper.
""",
    studies=[*FILTERS, FITTED_H, RIVALS, LINKS, SETTINGS, SEQUENCES, PARTS],
    claims=[Claim(text, figure, CONFIG, studies, judge) for text, figure, studies, judge in CLAIMS],
)
