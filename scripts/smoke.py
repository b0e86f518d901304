"""Run every model and command for a few seconds, in a temporary folder."""

import contextlib
import os
import tempfile

from trafficcli._config.composing import choices, compose
from trafficcli._config.request import Request
from trafficcli.cli import main

QUICK = ["training=smoke", "dataset.days=10", "task.target=speed"]
QUICK_TRACKS = ["training=smoke", "dataset.recordings=3", "dataset.seconds=8"]
# A report takes longer than such a training, and theirs have nothing that others' lack.
WITHOUT_REPORT = [
    *["gcn", "gcn_lstm", "chebnet_lstm", "chebnet_lstm_sa", "tcn_lstm", "se_cnn_lstm_sa"],
    *["dcnn", "gat", "dcrnn", "unet_stgcn", "stid", "staeformer"],
]


def commands() -> list[list[str]]:
    configs = {name: compose(Request([f"model={name}"])) for name in choices("model")}
    of_tracks = [name for name, config in configs.items() if "task" not in config]
    published = [name for name in configs if name.endswith("_paper")]
    of_detectors = [name for name in configs if name not in of_tracks + published]

    def train(name: str) -> list[str]:
        words = ["train", f"model={name}", f"output={name}"]
        words += QUICK_TRACKS if name in of_tracks else QUICK
        # The published sizes are for a GPU, so they get less data and no report.
        if name in published:
            words += ["report=false", "training.batch_size=4"]
            words += [] if name in of_tracks else ["dataset.days=4", "dataset.detectors=2"]
        if name in WITHOUT_REPORT:
            words.append("report=false")
        if configs[name]["model"].get("members", 1) > 2:
            words.append("model.members=2")
        return words

    return [
        *map(train, configs),
        ["evaluate", "run=gru_kf"],
        ["inspect", "dataset=corridor", "dataset.days=10", "save=tidy.csv", "plot=tidy.png"],
        ["forecast", "run=gru_kf", "data=tidy.csv", "save=next.csv"],
        ["forecast", "data=tidy.csv", "task.horizon=1h", "save=at_once.csv"],
        ["backtest", "model=kf", "folds=2", *QUICK],
        ["sweep", "model=kf", "model.eta=1000,4000", "model.omega=0.99,1", *QUICK],
        *(["compare", f"runs=[{','.join(names)}]"] for names in (of_detectors, of_tracks)),
        ["predictability", "dataset.days=10", "predictability.window_minutes=480", "runs=[kf]"],
        ["list"],
    ]


if __name__ == "__main__":
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for command in commands():
            print(f"\n$ traffic {' '.join(command)}", flush=True)
            if status := main(command):
                raise SystemExit(status)
