"""The folds of a backtest, and what they come to together."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from trafficcli._studies.backtest.plots import fold_table, scores_over_time
from trafficcli._studies.children import adopt_notices
from trafficcli.errors import UserError
from trafficcli.evaluation.assessment import scorable_origins
from trafficcli.evaluation.tally import Scores
from trafficcli.exhibits import Table
from trafficcli.files import write_json
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.review import Tested
from trafficcli.reporting.page.study_verdicts import steadiness
from trafficcli.reporting.text.export import parquet_writer, save_table
from trafficcli.reporting.text.pooling import POOLED, over_folds
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.reports import publish, review_of


def fold_splits(job: DetectorRun, folds: int) -> list[dict[str, str | None]]:
    """Each fold's `dataset.split`: a stretch of the test period, and validation just before it."""
    times, test, validation = job.panel.times, job.periods.test, len(job.periods.validation)
    edges = np.linspace(test.start, test.stop, folds + 1).round().astype(int)
    if np.diff(edges).min() < job.spec.task.horizon:
        raise UserError(
            f"folds={folds} leaves fewer than task.horizon={job.spec.task.horizon} of the "
            f"{len(test)} test steps to each. Lower folds, or begin dataset.split.test earlier."
        )

    def stamp(row: int) -> str | None:
        return times[row].isoformat() if row < len(times) else None

    splits = []
    for start, stop in pairwise(edges):
        scorable_origins(job.panel, job.spec.task, range(start, stop), "fold's test")
        rows = {"validation": start - validation, "test": start, "end": stop}
        splits.append({name: stamp(row) for name, row in rows.items()})
    return splits


def write_backtest(
    folder: RunFolder, folds: Sequence[RunFolder], job: DetectorRun, tracker: Tracker
) -> Table:
    """Write the forecasts, scores and report of all folds; return the table to print."""
    adopt_notices(folds)
    with parquet_writer(folder.forecasts) as append:
        for number, fold in enumerate(folds, 1):
            for batch in pq.ParquetFile(fold.forecasts).iter_batches(1_000_000):
                append(batch.to_pandas().astype({"sensor": str}).assign(fold=number))
    rows = pd.DataFrame([_row(number, fold) for number, fold in enumerate(folds, 1)])
    save_table(rows, folder.path / "folds.csv")
    pooled = over_folds([fold.metrics["test"] for fold in folds])
    overall = _main(pooled)
    write_json(folder.path / "metrics.json", {"test": overall})
    tracker.log_scores({"test": overall})

    table = fold_table(rows, overall, job.unit, job.spec.task.level)
    if job.spec.report:
        publish(folder, _page(Tested(pooled, folder.forecasts), folds, job, table))
    return table


def _page(together: Tested, folds: Sequence[RunFolder], job: DetectorRun, table: Table) -> Page:
    name, data = job.spec.model.name, job.data_label
    review = replace(review_of({name: folds[:1]}), models={name: together})
    tests = [fold.metrics["test"] for fold in folds]
    verdict = [*review.verdict(), steadiness(tests, job.spec.task.level, job.unit)]
    over_time = scores_over_time(together.forecasts, review.layout)
    exhibits = [table, over_time, *review.by_hour(), *review.by_step_and_regime()]
    title = f"Backtest of {name} on {data}"
    return Page(title, job.facts, exhibits, data, verdict, review.explorer())


def _row(number: int, fold: RunFolder) -> Scores:
    first, last = fold.record["periods"]["test"]
    return {"fold": number, "first": first, "last": last, **_main(fold.metrics["test"])}


def _main(scores: Scores) -> Scores:
    return {name: scores[name] for name in (*POOLED, "points") if scores.get(name) is not None}
