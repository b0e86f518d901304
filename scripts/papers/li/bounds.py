"""Chapter 3: the bounds of predictability, and the distributions that come nearest to them."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import trafficcli
from papers.declarations import Claim, Column, Scores, Study
from papers.results import Measured
from papers.wording import budget, listed
from trafficcli.files import read_json

FOLDS = 3
STEPS = (1, 2, 3, 4)
HEADS = {"Gaussian": "gaussian", "Beta": "beta", "inverse gamma": "published_inverse_gamma"}
BOUND, OUR_BOUND = "bound, as published", "bound, with our additions"
CONES = ("self", "upstream", "edge")
# Windows of 40 minutes, by their start. The longest history of figure 3.5a leaves those from PEAK.
PEAK, CALM = "08:40", "10:00"
LAGS = (2, 4, 6, 10, 20)
IN_FOLDS = "experiment=li_bounds_paper 'dataset.fold=${seed}' predictability.overlap=1"
ADDITIONS = (
    "predictability.max_inputs=2 predictability.added_inputs=1 "
    "predictability.standardise=true predictability.correct_bias=true"
)
STEP_COLUMNS = [
    *(Column(f"NLL, step {step}", f"nll_{step}") for step in STEPS),
    Column("RMSE, step 1", "rmse_1"),
    Column("RMSE, step 4", "rmse_4"),
]


def step_scores(folder: Path) -> Scores:
    steps = read_json(folder / "metrics.json")["test"]["per_step"]
    return {f"{name}_{k}": steps[str(k)][name] for name in ("nll", "rmse") for k in STEPS}


def by_model(folder: Path) -> dict[str, Scores]:
    runs = sorted((folder / "runs").iterdir())
    return {read_json(run / "run.json")["labels"]["model"]: step_scores(run) for run in runs}


def bound_scores(folder: Path) -> Scores:
    """Means over the cells by their samples; of the RMSE, the root of the mean square."""
    cells = pd.read_csv(folder / "bounds.csv")
    main = cells[cells["subset"] == cells["subset"].iloc[0]]

    def mean(rows: pd.DataFrame, name: str) -> float:
        power = 2 if name == "rmse" else 1
        return np.average(rows[name] ** power, weights=rows["samples"]) ** (1 / power)

    scores = {
        f"{name}_{k}": mean(rows, name)
        for k, rows in main.groupby("step")
        for name in ("nll", "rmse")
    }
    scores |= {
        f"rmse_{cone}": mean(rows, "rmse")
        for cone, rows in cells[cells["step"] == 1].groupby("subset")
    }
    for period, start in (("peak", PEAK), ("calm", CALM)):
        rows = main[main["time_of_day"] == start]
        first, last = (rows[rows["step"] == step] for step in (STEPS[0], STEPS[-1]))
        scores[f"first_{period}"], scores[f"last_{period}"] = (
            mean(first, "rmse"),
            mean(last, "rmse"),
        )
        scores[f"information_{period}"] = mean(last, "mutual_information")
    late = main[(main["step"] == STEPS[-1]) & (main["time_of_day"] >= PEAK)]
    joint = (np.log(late["determinant"]) + len(STEPS) * np.log(2 * np.pi * np.e)) / 2
    return scores | {"joint_entropy": np.average(joint, weights=late["samples"])}


def with_networks(folder: Path) -> dict[str, Scores]:
    """The bound, and a dense network under each head on the series that the bound's run saved."""
    rows = {BOUND: bound_scores(folder)}
    settings = {
        "dataset.split": {"validation": 0.7, "test": 0.8},
        "model.extra_inputs": False,
        "model.hidden": 64,
        "calibration.enabled": False,
        "mlflow.enabled": False,
        "report": False,
    }
    for label, head in HEADS.items():
        output = folder / "networks" / head
        if not (output / "metrics.json").exists():
            shutil.rmtree(output, ignore_errors=True)
            data, overrides = folder / "accumulation.csv", settings | {"model.head": head}
            task = {"target": "accumulation", "history": 6, "horizon": len(STEPS)}
            trafficcli.train(
                data, "mlp", **task, overrides=overrides, output=output, progress=False
            )
        rows[label] = step_scores(output)
    return rows


SPEED_BOUNDS = Study(
    name="li_speed_bounds",
    title="Figures 3.7 to 3.11: the bounds for speed",
    data="amsnet",
    command="predictability",
    shared=f"{IN_FOLDS} predictability.max_samples=1000",
    runs={BOUND: "", OUR_BOUND: ADDITIONS},
    seeds=FOLDS,
    measure=bound_scores,
    note="""
The thesis used 35 links of the Rotterdam ring, all day. These are the six links of `amsterdam_corridor` at 4 minutes, with at most 1,000
samples in a cell. A seed is a *fold*: the data is shuffled and split anew, the bound comes from the first 70%, and models are scored on the
last 20%. We shuffle weeks where the thesis shuffles samples, since neighbouring samples share their readings. NLL is in nats and RMSE in
km/h, given the downstream cone; the last three columns have [other inputs](predictability.md), at step 1. The published estimator is
[biased](predictability.md#the-estimate) with so many inputs, so trust the second row more.
""",
    columns=[*STEP_COLUMNS, *(Column(f"RMSE, `{cone}`", f"rmse_{cone}") for cone in CONES)],
    kept=[
        f"{name}_{period}"
        for name in ("first", "last", "information")
        for period in ("peak", "calm")
    ],
)
SPEED_PRIORS = Study(
    name="li_speed_priors",
    title="Figure 3.9: three distributions for speed",
    data="amsnet",
    command="compare",
    shared=budget(10, 100, 32),
    runs={"all three": "experiment=li_priors_paper 'dataset.fold=${seed}'"},
    seeds=FOLDS,
    measure=by_model,
    note="""
The network is a small `unet_stgcn` on speeds alone. The Gaussian and Beta [heads](models/baselines.md#heads) reweight the gradient of the
likelihood. The Beta's range ends 5% above the highest speed seen.
""",
    columns=STEP_COLUMNS,
)
ACCUMULATION = Study(
    name="li_accumulation",
    title="Figure 3.4: three distributions for accumulation",
    data="amsnet",
    command="predictability",
    shared=f"{IN_FOLDS} task.target=accumulation predictability.subsets=[self]",
    runs={BOUND: ""},
    seeds=FOLDS,
    measure=with_networks,
    note="The vehicles a lane on those six links, in the same folds. The network is `mlp`, on that series alone.",
    columns=STEP_COLUMNS,
    kept=["first_peak", "first_calm"],
)
HISTORY = Study(
    name="li_figure_3_5a",
    title="Figure 3.5a: the bound against the history",
    data="amsnet",
    command="predictability",
    shared=ACCUMULATION.shared,
    runs={f"{4 * lags} min": f"predictability.lags={lags}" for lags in LAGS},
    seeds=FOLDS,
    measure=bound_scores,
    kept=["joint_entropy"],
)


def mean_nll(measured: Measured, row: str) -> float:
    return float(np.mean([measured[row, f"nll_{step}"] for step in STEPS]))


def best_head(measured: Measured, expected: str) -> tuple[str, bool]:
    nll = {label: mean_nll(measured, label) for label in HEADS}
    ranked = sorted(nll, key=nll.__getitem__)
    return "NLL: " + ", ".join(f"{label} {nll[label]:.2f}" for label in ranked), ranked[
        0
    ] == expected


def models_stay_above(bounds: Measured, models: Measured, score: str) -> tuple[str, bool]:
    names = [f"{score}_{step}" for step in (STEPS[0], STEPS[-1])]
    # Folds differ, so only those count that both studies have.
    folds = min(len(bounds.by_seed(BOUND, names[0])), len(models.by_seed("Beta", names[0])))
    least = [np.mean(bounds.by_seed(BOUND, name)[:folds]) for name in names]
    best = [min(np.mean(models.by_seed(label, name)[:folds]) for label in HEADS) for name in names]
    ours = f"at steps 1 and 4, {listed(best)} against bounds of {listed(least)}"
    return ours, all(model > bound for model, bound in zip(best, least, strict=True))


def downstream_matters(bounds: Measured) -> tuple[str, bool]:
    down, alone, up = (bounds[BOUND, name] for name in ("rmse_1", "rmse_self", "rmse_upstream"))
    return f"RMSE bound {down:.2f}; {up:.2f} upstream, {alone:.2f} alone", down < min(up, alone)


def edge_is_not_enough(bounds: Measured) -> tuple[str, bool]:
    down, edge, alone = (bounds[BOUND, name] for name in ("rmse_1", "rmse_edge", "rmse_self"))
    return f"{edge:.2f} from the edge", down < edge < alone


def rises_with_the_step(bounds: Measured) -> tuple[str, bool]:
    peak, calm = (
        [bounds[BOUND, f"{step}_{period}"] for step in ("first", "last")]
        for period in ("peak", "calm")
    )
    ours = f"{peak[0]:.1f} to {peak[1]:.1f} km/h from {PEAK}; {calm[0]:.1f} to {calm[1]:.1f} from {CALM}"
    return ours, peak[1] - peak[0] > calm[1] - calm[0] > 0


def steps_are_dependent(bounds: Measured) -> tuple[str, bool]:
    peak, calm = bounds[BOUND, "information_peak"], bounds[BOUND, "information_calm"]
    return f"{peak:.2f} nats from {PEAK}, {calm:.2f} from {CALM}", peak > calm > 0


def peak_is_least_certain(accumulation: Measured) -> tuple[str, bool]:
    peak, calm = accumulation[BOUND, "first_peak"], accumulation[BOUND, "first_calm"]
    return f"RMSE bound {peak:.1f} vehicles a lane from {PEAK}, {calm:.1f} from {CALM}", peak > calm


def history_lowers_the_bound(history: Measured) -> tuple[str, bool]:
    entropy = [history[label, "joint_entropy"] for label in HISTORY.runs]
    ours = f"{listed(entropy)} nats for {listed((4 * lags for lags in LAGS), 'd')} min"
    return ours, all(later < earlier for earlier, later in itertools.pairwise(entropy))


BOUNDS, PRIORS = "experiment=li_bounds_paper", "experiment=li_priors_paper"
STUDIES = [SPEED_BOUNDS, SPEED_PRIORS, ACCUMULATION, HISTORY]
CLAIMS = [
    Claim(
        "Downstream readings tell most of a link's next speed",
        "figure 3.7",
        BOUNDS,
        [SPEED_BOUNDS],
        downstream_matters,
    ),
    Claim(
        "The edge of that cone tells only a part",
        "figure 3.7",
        BOUNDS,
        [SPEED_BOUNDS],
        edge_is_not_enough,
    ),
    Claim(
        "The bound rises with the step, most in the peak",
        "figure 3.10a",
        BOUNDS,
        [SPEED_BOUNDS],
        rises_with_the_step,
    ),
    Claim(
        "Steps are dependent, most in the peak",
        "figure 3.11b",
        BOUNDS,
        [SPEED_BOUNDS],
        steps_are_dependent,
    ),
    Claim(
        "Models of speed stay above the RMSE bound",
        "figure 3.11a",
        BOUNDS,
        [SPEED_BOUNDS, SPEED_PRIORS],
        lambda bounds, models: models_stay_above(bounds, models, "rmse"),
    ),
    Claim(
        "They stay above the NLL bound",
        "figure 3.9",
        BOUNDS,
        [SPEED_BOUNDS, SPEED_PRIORS],
        lambda bounds, models: models_stay_above(bounds, models, "nll"),
    ),
    Claim(
        "Beta suits speed best",
        "figure 3.9",
        PRIORS,
        [SPEED_PRIORS],
        lambda models: best_head(models, "Beta"),
    ),
    Claim(
        "The inverse gamma suits accumulation best",
        "slightly; figure 3.4a",
        BOUNDS,
        [ACCUMULATION],
        lambda models: best_head(models, "inverse gamma"),
    ),
    Claim(
        "Accumulation is least certain in the peak",
        "figure 3.4b",
        BOUNDS,
        [ACCUMULATION],
        peak_is_least_certain,
    ),
    Claim(
        "A longer history lowers its bound over four steps",
        "figure 3.5a",
        BOUNDS,
        [HISTORY],
        history_lowers_the_bound,
    ),
]
