"""The page of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from trafficcli.errors import UserError
from trafficcli.reporting.page import Page
from trafficcli.reporting.study_verdicts import best_trial
from trafficcli.reporting.sweep_report import sweep_plots, trials_table
from trafficcli.runs.compare import Contenders, check_comparable
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.runner import BaseRun
from trafficcli.runs.sweep import SweepSettings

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
    facts = {
        "Model": "several" if "model" in keys else job.spec.model.name,
        **job.facts,
        **findings,
    }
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
