"""What a run prints when it ends."""

from trafficcli.reporting.tables import headline, trajectory_headline
from trafficcli.reporting.terminal import print_facts, print_table
from trafficcli.runs.folder import RunFolder


def print_outcome(folder: RunFolder) -> None:
    model, scores = folder.record["model"], folder.metrics["test"]
    if folder.has_trajectories:
        print_table(trajectory_headline(model, scores))
    else:
        print_table(headline(model, scores, folder.layout.unit, folder.layout.task.level))
    print_places(folder)


def print_places(folder: RunFolder) -> None:
    places: dict[str, object] = {"Run folder": folder.path}
    if folder.report.exists():
        places["Report"] = folder.report
    if run_id := folder.record.get("mlflow_run_id"):
        places["MLflow run"] = f"{run_id} (see `traffic ui`)"
    print_facts(places)
