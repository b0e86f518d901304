"""Run every model and command for a few seconds, in a temporary folder."""

import contextlib
import os
import tempfile

from trafficcli.cli import main
from trafficcli.commands.config import choices

QUICK = ["training=smoke", "dataset.days=10", "task.target=speed"]


def commands() -> list[list[str]]:
    return [
        *(["train", f"model={name}", f"output={name}", *QUICK] for name in choices("model")),
        ["evaluate", "run=gru_kf"],
        ["inspect", "dataset=corridor", "dataset.days=10", "save=tidy.csv", "plot=tidy.png"],
        ["forecast", "run=gru_kf", "data=tidy.csv", "save=next.csv"],
        ["sweep", "model=kf", "model.eta=1000,4000", "model.omega=0.99,1", *QUICK],
        ["compare", f"runs=[{','.join(choices('model'))}]"],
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
