"""Print rows of the counts table of docs/benchmarks.md, training the runs that are not there."""

import argparse
from pathlib import Path

import pandas as pd

import trafficcli
from trafficcli.files import read_json
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.spec import Spec

MODELS = ("blend", "anyroad", "anyroad_untuned", "mlp", "gbdt", "kf", "seasonal_naive")
STEP, BUSY = 24, 1.5


def row(run: trafficcli.RunResult) -> list[str]:
    job, scores = DetectorRun.load(Spec.of(run.config)), run.metrics["test"]["per_step"][str(STEP)]
    counts = pd.DataFrame(job.panel.readings("flow"), job.panel.times, job.panel.sensors)
    weeks = pd.concat([counts.shift(freq=f"{7 * week}D") for week in (1, 2, 3, 4)])
    level = weeks.groupby(level=0).median() / counts.iloc[job.periods.train].mean()

    points = run.forecasts.query(f"step == {STEP}").set_index(["time", "sensor"])
    covered = points["truth"].between(points["lower"], points["upper"])
    busy = level.stack().reindex(points.index) > BUSY
    holiday = job.panel.holidays.on(points.index.get_level_values("time").to_numpy())
    shares = scores["picp"], covered[busy].mean(), covered[holiday].mean()
    return [
        *(f"{scores[name]:.4g}" for name in ("mae", "interval_score")),
        *(f"{100 * share:.1f}" for share in shares),
        f"{read_json(run.path / 'run.json')['fit_seconds']:.0f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", choices=["metro_i94", "muenster"])
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--folder", type=Path, default=Path("outputs/benchmarks"))
    given = parser.parse_args()

    for model in given.models:
        folder = given.folder / f"{given.dataset}.{model}"
        if folder.exists():
            run = trafficcli.train(resume=folder)
        elif model == "anyroad_untuned":
            untuned = {"model.tune": False}
            run = trafficcli.train(given.dataset, "anyroad", overrides=untuned, output=folder)
        else:
            run = trafficcli.train(given.dataset, model, output=folder)
        print("", f" `{given.dataset}` | `{model}` | {' | '.join(row(run))} ", "", sep="|")
