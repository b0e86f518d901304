"""What a run prints when it ends."""

import logging

from trafficcli.reporting.cautions import cautions
from trafficcli.reporting.tables import headline, trajectory_headline
from trafficcli.reporting.terminal import print_facts, print_table
from trafficcli.runs.folder import RunFolder

log = logging.getLogger(__name__)


def print_outcome(folder: RunFolder) -> None:
    model, scores = folder.record["model"], folder.metrics["test"]
    if folder.has_trajectories:
        print_table(trajectory_headline(model, scores))
    else:
        level = folder.layout.task.level
        print_table(headline(model, scores, folder.layout.unit, level))
        for caution in cautions(scores, level, folder.record):
            log.warning("%s", caution)
    print_places(folder)


def print_places(folder: RunFolder) -> None:
    places: dict[str, object] = {"Run folder": folder.path}
    if folder.report.exists():
        places["Report"] = folder.report
    if run_id := folder.record.get("mlflow_run_id"):
        places["MLflow run"] = f"{run_id} (see `traffic ui`)"
    print_facts(places)
