"""The MLflow run of a folder. Each step writes only what differs, so it can be repeated."""

import math
import os
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PurePosixPath

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from trafficcli.errors import UserError
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror import content
from trafficcli.runs.mirror.content import Point, as_key
from trafficcli.runs.mirror.store import experiment_id

DEFAULT_EXPERIMENT = "traffic"
PARENT, SUPERSEDED, DIGEST = "mlflow.parentRunId", "superseded_by", "artifacts_sha256"
# Parameters that say where and how a run was made. When they change, it is still the same run.
CIRCUMSTANTIAL = re.compile(r"device|report|plot_format|jobs|dataset\.path|(mlflow|launcher)\..*")


class Mirror:
    """Finds or makes the run, and gives it the folder's parameters and tags.

    experiment: None leaves a run where it is, and puts a new one into the environment's.
    changed: whether anything has been written to the store.
    """

    def __init__(self, client: MlflowClient, folder: RunFolder, experiment: str | None) -> None:
        self.client, self.folder, self.changed = client, folder, False
        self.path, self.parameters = folder.path.resolve(), content.parameters_of(folder)
        self.folder_id = re.sub(r"\W", "", folder.record["id"])
        self.run = self._claim(experiment)
        self.run_id: str = self.run.info.run_id
        self.status: str = self.run.info.status
        self.logged: dict[str, dict[int, float]] = {}
        if folder.record.get("mlflow_run_id") != self.run_id:
            folder.update(mlflow_run_id=self.run_id)
        self._describe()

    def log(self, points: Iterable[Point]) -> None:
        """Log those of the points that the run lacks."""
        wanted = {(as_key(name), step): value for name, value, step in points if value is not None}
        steps, now = Counter(key for key, _ in wanted), int(1000 * time.time())
        lacking = [
            Metric(key, value, now, step)
            for (key, step), value in wanted.items()
            if not self._has(key, value, step, is_single=steps[key] == 1 and step == 0)
        ]
        if lacking:
            self.client.log_batch(self.run_id, metrics=lacking)
            self.changed = True
        for metric in lacking:
            self.logged.setdefault(metric.key, {})[metric.step] = metric.value

    def set_status(self, status: str) -> None:
        if status == self.status:
            return
        if status == "RUNNING":
            self.client.update_run(self.run_id, status=status)
        else:
            self.client.set_terminated(self.run_id, status)
        self.status, self.changed = status, True

    def complete(self, status: str) -> None:
        """Give the run all that the folder has. The status comes last."""
        self.log(content.points_of(self.folder))
        self._upload()
        self.set_status(status)

    def _claim(self, experiment: str | None) -> Run:
        """MLflow cannot change a parameter, so a folder with new settings gets a new run."""
        name = experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME") or DEFAULT_EXPERIMENT
        home = self._present_experiment() if experiment is None else None
        home = home or experiment_id(self.client, name)
        recorded = self.folder.record.get("mlflow_run_id")
        # Found by the folder's own id, as a kill may have come before the run's id was saved.
        runs = self._search(home, f"tags.folder_id = '{self.folder_id}'")
        free = [run for run in runs if self._is_free(run)]
        fitting = sorted(filter(self._fits, free), key=lambda run: run.info.run_id != recorded)
        chosen = fitting[0] if fitting else self._create(home)
        earlier = {recorded}
        if self.folder.home == self.folder.path:
            earlier.add(self.folder.record.get("mlflow_continues"))
        for run in free:
            was_ours = run.info.run_id in earlier or run.data.tags.get("folder") == str(self.path)
            if was_ours and run is not chosen:
                self._supersede(run, chosen.info.run_id)
        return chosen

    def _present_experiment(self) -> str | None:
        """That of the run which the folder names, or else of its parent, if this store has it."""
        record = self.folder.record
        keys = ("mlflow_run_id", "mlflow_continues", "mlflow_parent")
        for run_id in filter(None, map(record.get, keys)):
            with suppress(MlflowException):
                if (info := self.client.get_run(run_id).info).lifecycle_stage == "active":
                    return info.experiment_id
        return None

    def _search(self, experiment: str, condition: str) -> Iterator[Run]:
        token = None
        while True:
            yield from (page := self.client.search_runs([experiment], condition, page_token=token))
            if not (token := page.token):
                return

    def _is_free(self, run: Run) -> bool:
        """A folder that was moved keeps its run; a copy leaves it to the original."""
        if SUPERSEDED in run.data.tags:
            return False
        owner = Path(run.data.tags.get("folder", self.path))
        try:
            same_id = RunFolder(owner).record.get("id") == self.folder.record["id"]
        except (UserError, OSError):
            return True
        return not same_id or owner.samefile(self.path)

    def _fits(self, run: Run) -> bool:
        return all(map(CIRCUMSTANTIAL.fullmatch, self._outdated(run)))

    def _outdated(self, run: Run) -> dict[str, str]:
        logged = run.data.params
        return {k: value for k, value in self.parameters.items() if logged.get(k, value) != value}

    def _create(self, experiment: str) -> Run:
        record, self.changed = self.folder.record, True
        labels = " ".join(f"{key}={value}" for key, value in record.get("labels", {}).items())
        started = int(1000 * datetime.fromisoformat(record["started"]).timestamp())
        name = labels or self.folder.home.resolve().name
        return self.client.create_run(experiment, started, self._tags(), name)

    def _supersede(self, run: Run, successor: str) -> None:
        """The run stays, as the record of the earlier settings. Its children move on."""
        earlier, self.changed = run.info.run_id, True
        for child in list(self._search(run.info.experiment_id, f"tags.`{PARENT}` = '{earlier}'")):
            self.client.set_tag(child.info.run_id, PARENT, successor)
        if run.info.status == "RUNNING":
            self.client.set_terminated(earlier, "KILLED")
        self.client.set_tag(earlier, SUPERSEDED, successor)

    def _tags(self) -> dict[str, str]:
        record = self.folder.record
        tags = {"folder": str(self.path), "folder_id": self.folder_id, "command": record["command"]}
        tags["simulated"] = str(record["simulated"])
        if parent := record.get("mlflow_parent"):
            tags[PARENT] = parent
        return tags

    def _describe(self) -> None:
        """A circumstance that has changed since it was logged is given as a tag."""
        held, outdated = self.run.data, self._outdated(self.run)
        present = {k: v for k, v in self.parameters.items() if k in outdated or k in held.tags}
        wanted = self._tags() | present
        tags = [RunTag(k, v) for k, v in wanted.items() if held.tags.get(k) != v]
        parameters = [Param(k, v) for k, v in self.parameters.items() if k not in held.params]
        if tags or parameters:
            self.client.log_batch(self.run_id, params=parameters, tags=tags)
            self.changed = True

    def _has(self, key: str, value: float, step: int, is_single: bool) -> bool:
        """is_single: it is no curve, so the latest value, which is at hand, is the only one."""
        if key not in self.logged and key in self.run.data.metrics:
            if is_single:
                self.logged[key] = {step: self.run.data.metrics[key]}
            else:
                history = self.client.get_metric_history(self.run_id, key)
                history = sorted(history, key=lambda metric: metric.timestamp)
                self.logged[key] = {metric.step: metric.value for metric in history}
        return math.isclose(self.logged.get(key, {}).get(step, math.nan), value, rel_tol=1e-12)

    def _upload(self) -> None:
        files = content.artifacts_of(self.folder)
        digest = content.digest_of(files)
        if self.run.data.tags.get(DIGEST) == digest:
            listed = {artifact.path for artifact in self.client.list_artifacts(self.run_id)}
            if listed >= {name.partition("/")[0] for name in files}:
                return
        for name, path in files.items():
            within = PurePosixPath(name).parent
            self.client.log_artifact(self.run_id, str(path), str(within) if within.name else None)
        self.client.set_tag(self.run_id, DIGEST, digest)
        self.changed = True
