"""Print a table of docs/benchmarks.md, training the runs that the folder does not hold yet."""

import argparse
import contextlib
import sys
from pathlib import Path

from trafficcli.cli import main
from trafficcli.exhibits import Table
from trafficcli.files import read_json
from trafficcli.reporting.plots.leaderboard import as_markdown

# The steps that each table shows.
CORRIDORS = {"amsterdam_corridor": (1, 5), "m6": (1, 4)}
NETWORKS = {"i5": (3, 6, 12), "amsterdam": (1, 5, 10), "los_loop": (3, 12)}
EVERYWHERE = """
    persistence historical_average kf dlm gbdt mlp tcn dgcn astgcn_ensemble stgcn graph_wavenet
    gru_kf blend anyroad anyroad_untuned
"""
ON_CORRIDORS = """
    knn arima sarima ets akf adaptive_dlm cgomfsm lstm gru gru_direct gru_kf_paper gru_transport
    astgcn_histogram gcn gcn_lstm chebnet_lstm chebnet_lstm_sa tcn_lstm se_cnn_lstm_sa dcnn gat
    unet_stgcn
"""
REFERENCES = "stid staeformer dcrnn"
FURTHER = {
    **dict.fromkeys(CORRIDORS, f"{ON_CORRIDORS} {REFERENCES}"),
    **dict.fromkeys(["i5", "los_loop"], REFERENCES),
}
# Rows that are not a model's defaults. gbdt stands for the script that a practitioner would write.
VARIANTS = {
    "gbdt": ["model=gbdt", "calibration.by_regime=false", "calibration.window=0"],
    "anyroad_untuned": ["model=anyroad", "model.tune=false"],
}
HEADER = ["Model", "MAE", "RMSE", "Interval score", "Coverage, %", "In jams, %", "Fit, s"]


def train(model: str, dataset: str, folder: Path) -> None:
    new = [*VARIANTS.get(model, [f"model={model}"]), f"dataset={dataset}", f"output={folder}"]
    with contextlib.redirect_stdout(sys.stderr):
        if status := main(["train", *([f"resume={folder}"] if folder.exists() else new)]):
            raise SystemExit(status)


def cell(scores: dict, name: str, steps: tuple[int, ...], digits: int, factor: int = 1) -> str:
    return " / ".join(f"{factor * scores['per_step'][str(s)][name]:.{digits}f}" for s in steps)


def table(runs: dict[str, Path], steps: tuple[int, ...]) -> Table:
    """The best interval score at the last of `steps` comes first."""
    tests = {model: read_json(folder / "metrics.json")["test"] for model, folder in runs.items()}
    ranked = sorted(tests, key=lambda m: tests[m]["per_step"][str(steps[-1])]["interval_score"])
    rows = [
        [
            model,
            *(cell(tests[model], name, steps, 2) for name in ("mae", "rmse", "interval_score")),
            cell(tests[model], "picp", steps, 1, 100),
            cell(tests[model]["per_regime"]["congested"], "picp", steps, 1, 100),
            f"{read_json(runs[model] / 'run.json')['fit_seconds']:.0f}",
        ]
        for model in ranked
    ]
    return Table("", "", "", HEADER, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", choices=[*CORRIDORS, *NETWORKS])
    parser.add_argument("models", nargs="*", help="by default, all that suit the data set")
    parser.add_argument("--folder", type=Path, default=Path("outputs/benchmarks"))
    given = parser.parse_args()

    models = given.models or (EVERYWHERE + FURTHER.get(given.dataset, "")).split()
    runs = {model: given.folder / f"{given.dataset}.{model}" for model in models}
    for model, folder in runs.items():
        if not (folder / "metrics.json").exists():
            train(model, given.dataset, folder)
    print(as_markdown(table(runs, (CORRIDORS | NETWORKS)[given.dataset])).rstrip())
