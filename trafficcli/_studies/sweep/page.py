"""The page of a sweep. It shows nothing of the test period, which would sway the choice."""

from collections.abc import Mapping, Sequence

import pandas as pd

from trafficcli._config.study_settings import SweepSettings
from trafficcli._studies.sweep.plots import parameter_text, sweep_plots, trials_table
from trafficcli.errors import counted
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.verdict import Finding
from trafficcli.reporting.plots.leaderboard import column_label
from trafficcli.reporting.text.tables import format_score
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.runner import BaseRun

# A released name. The page draws no trial's test forecasts.
TRIALS_OVERLAID = 0
QUESTION = "Which settings are best?"


def sweep_page(
    folder: RunFolder,
    job: BaseRun,
    trials: pd.DataFrame,
    keys: Sequence[str],
    settings: SweepSettings,
    findings: Mapping[str, str],
) -> Page:
    data = "several data sets" if "dataset" in keys else job.data_label
    metric, show = settings.metric, settings.show
    obstacle = folder.record.get("no_winner")
    exhibits = [
        trials_table(trials, keys, metric, show=show, ranked=not obstacle),
        *sweep_plots(
            trials, keys, metric, job.unit, job.spec.task.level, show, ranked=not obstacle
        ),
    ]
    title = f"Sweep of {', '.join(keys)} on {data}"
    model = "several" if "model" in keys else job.spec.model.name
    facts = {"Model": model, **job.facts, **findings}
    if obstacle:
        choice = Finding(QUESTION, "None can be named", "mixed", [f"That is because {obstacle}."])
    else:
        choice = best_trial(trials, keys, metric)
    return Page(title, facts, exhibits, data, [choice])


def best_trial(trials: pd.DataFrame, keys: Sequence[str], metric: str) -> Finding:
    done = trials.dropna(subset=metric)
    best = done.loc[done[metric].idxmin()]
    lowest, highest = (format_score(metric, score) for score in done[metric].agg(["min", "max"]))
    reasons = [
        f"Trial {best['trial']} has the lowest validation score ({column_label(metric)}): "
        f"{lowest}, where the worst of {counted(len(done), 'finished trial')} has {highest}."
    ]
    for key in keys:
        values = done[key]
        is_range = key != "seed" and values.dtype.kind in "if" and values.nunique() > 2
        if is_range and best[key] in (values.min(), values.max()):
            reasons.append(f"Its {key} is at an end of the values tried; one beyond may be better.")
    if failed := (trials["status"] == "failed").sum():
        reasons.append(f"{counted(failed, 'trial')} failed; trials.csv says why.")
    if len(done) > 1 and done[metric].nunique() == 1:
        return Finding(QUESTION, "They make no difference", "mixed", reasons[:1])
    settings = ", ".join(f"{key}={parameter_text(best[key])}" for key in keys)
    return Finding(QUESTION, settings or "There was one trial", "neutral", reasons)
