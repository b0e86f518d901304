"""Mirroring a run to MLflow as it goes on. A failure costs a warning, never the run."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from trafficcli.notices import collected, notify
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.content import Point, curves_so_far, score_points, status_of
from trafficcli.runs.mirror.store import connect, explained, tracking_uri, using_mlflow
from trafficcli.settings import Settings

if TYPE_CHECKING:
    from mlflow import MlflowClient

    from trafficcli.runs.mirror.run import Mirror

log = logging.getLogger(__name__)


class Tracking(Settings):
    """The `mlflow` section of the config."""

    enabled: bool = True
    experiment: str | None = None
    """null is MLFLOW_EXPERIMENT_NAME, or else traffic."""


class Tracker:
    """The MLflow run of one folder. After a failure it rests, and tries once more at the end."""

    def __init__(self, folder: RunFolder, settings: Tracking) -> None:
        self.folder, self.settings, self.uri = folder, settings, tracking_uri()
        self.run_id: str | None = None
        self._mirror: Mirror | None = None
        self._has_warned = False
        if settings.enabled:
            with self._guard():
                self._connected().set_status("RUNNING")
                self._connected().log(curves_so_far(folder))

    @property
    def client(self) -> "MlflowClient | None":
        return self._mirror.client if self._mirror else None

    def log_metrics(self, metrics: Mapping[str, Any], step: int = 0) -> None:
        self._log(Point(name, value, step) for name, value in metrics.items())

    def log_scores(self, scores: Mapping[str, Any]) -> None:
        """Scores as `test/mae`, `test/raw/picp`; those by step as the curve `test/per_step/mae`."""
        self._log(score_points(scores))

    def log_summary(self, scores: Mapping[str, float]) -> None:
        """A study's main scores. They go into its record, from which MLflow gets them."""
        finite = {name: float(value) for name, value in scores.items() if math.isfinite(value)}
        self.folder.update(summary=finite)

    def end(self, status: str) -> None:
        """Give MLflow whatever it lacks of the folder, and close its run."""
        if self.settings.enabled:
            with self._guard():
                self._connected().complete(status)

    def _connected(self) -> "Mirror":
        if self._mirror is None:
            client = connect(self.uri)
            from trafficcli.runs.mirror.run import Mirror

            self._mirror = Mirror(client, self.folder, self.settings.experiment)
            self.run_id = self._mirror.run_id
        return self._mirror

    def _log(self, points: Iterable[Point]) -> None:
        if self._mirror:
            with self._guard():
                self._mirror.log(points)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            with using_mlflow():
                yield
        except Exception as error:
            if not self._has_warned:
                notify(
                    "mlflow_failed",
                    f"{explained(error, self.uri)} The run goes on, its folder will be complete, "
                    "and `traffic sync` brings MLflow up to date later. To do without it, set "
                    "mlflow.enabled=false.",
                )
            self._mirror, self._has_warned = None, True


@contextmanager
def tracked(folder: RunFolder, settings: Tracking) -> Iterator[Tracker]:
    """Work in a folder, with the way it ends recorded there first and then in MLflow."""
    tracker = None
    with folder.locked():
        try:
            with folder.working():
                yield (tracker := Tracker(folder, settings))
                folder.save_notices(collected())
        except KeyboardInterrupt:
            if "mlflow_parent" not in folder.record:
                log.info("%s", folder.how_to_go_on)
            raise
        finally:
            if tracker:
                tracker.end(status_of(folder))
                with suppress(OSError):  # With those of a failure, and of MLflow's last step.
                    folder.save_notices(collected())
