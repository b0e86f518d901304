"""The page of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from trafficcli._config.study_settings import SweepSettings
from trafficcli._studies.compare.ranking import check_comparable
from trafficcli._studies.sweep.plots import parameter_text, sweep_plots, trials_table
from trafficcli.errors import UserError, counted
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.verdict import Finding
from trafficcli.reporting.plots.leaderboard import column_label
from trafficcli.reporting.text.tables import format_score
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.runner import BaseRun

TRIALS_OVERLAID = 3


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
    exhibits = [
        trials_table(trials, keys, metric, show=show),
        *sweep_plots(trials, keys, metric, job.unit, job.spec.task.level, show),
    ]
    title = f"Sweep of {', '.join(keys)} on {data}"
    model = "several" if "model" in keys else job.spec.model.name
    facts = {"Model": model, **job.facts, **findings}
    choice = best_trial(trials, keys, metric)

    leaders = _leaders(folder, trials, metric)
    (best,) = next(iter(leaders.values()))
    review = kind_of(best).review(leaders)
    tested = [
        replace(finding, question=f"In the test period: {finding.question}")
        for finding in (review.verdict() if review else kind_of(best).verdict(best))
    ]
    if review is None:
        return Page(title, facts, exhibits, data, [choice, *tested])
    explorer = review.explorer(
        "It shows the leading trials in the test period, which had no part in the choice. "
        "Choosing by it would make the test scores look better than they are."
    )
    exhibits += review.by_step_and_regime()
    return Page(title, facts, exhibits, data, [choice, *tested], explorer)


def _leaders(folder: RunFolder, trials: pd.DataFrame, metric: str) -> Contenders:
    """The best trials on validation, less any whose data or task is not that of the very best."""
    numbers = trials.dropna(subset=metric).sort_values(metric, kind="stable")["trial"]
    runs = {n: RunFolder(folder.children / f"{n:03}") for n in numbers.iloc[:TRIALS_OVERLAID]}
    best = runs[numbers.iloc[0]]
    return {f"trial {n}": [run] for n, run in runs.items() if _are_comparable(best, run)}


def _are_comparable(*runs: RunFolder) -> bool:
    try:
        check_comparable(runs)
    except UserError:
        return False
    return True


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
    question = "Which settings are best?"
    if len(done) > 1 and done[metric].nunique() == 1:
        return Finding(question, "They make no difference", "mixed", reasons[:1])
    settings = ", ".join(f"{key}={parameter_text(best[key])}" for key in keys)
    return Finding(question, settings or "There was one trial", "neutral", reasons)
