"""Reaching the MLflow store, and saying what to do when that fails."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlparse

from filelock import FileLock

from trafficcli.notices import notify
from trafficcli.runs.folder import OUTPUTS
from trafficcli.runs.isolation import environment_kept, hushed
from trafficcli.runs.mirror.relocation import ARTIFACTS, follow_move

if TYPE_CHECKING:
    from mlflow import MlflowClient


SQLITE = "sqlite:///"
PROBE_SECONDS = 4
# MLflow's own defaults retry a dead server for minutes. The user's environment wins over these.
ENVIRONMENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    # On import, MLflow would otherwise reconfigure the logging of the whole process.
    "MLFLOW_CONFIGURE_LOGGING": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}{OUTPUTS.resolve() / 'mlflow.db'}"


def sqlite_file(uri: str) -> Path | None:
    if not uri.startswith(SQLITE):
        return None
    # With ?uri=true, SQLite takes the name as a URI of its own.
    return Path(uri.removeprefix(SQLITE).partition("?")[0].removeprefix("file:")).resolve()


def without_credentials(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def prepare_environment() -> None:
    """Call before MLflow is imported or started."""
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)


@contextmanager
def using_mlflow() -> Iterator[None]:
    """Our settings hold within, and the caller's afterwards."""
    with environment_kept("MLFLOW_"), hushed("mlflow"), hushed("alembic"):
        prepare_environment()
        yield


def locked(store: Path) -> FileLock:
    """Processes that open a new SQLite store at the same time break each other's migrations."""
    store.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(f"{store}.lock", timeout=300)


def connect(uri: str) -> "MlflowClient":
    if uri.startswith(("http://", "https://")):
        _probe(uri)
    from mlflow import MlflowClient

    if store := sqlite_file(uri):
        with locked(store):
            follow_move(store)
            return MlflowClient(uri)
    return MlflowClient(uri)


def experiment_id(client: "MlflowClient", name: str) -> str:
    """A deleted experiment keeps its name and takes no runs, so NAME-2 stands in for it."""
    candidate, attempt = name, 1
    while (found := client.get_experiment_by_name(candidate)) and found.lifecycle_stage != "active":
        attempt += 1
        candidate = f"{name}-{attempt}"
    if found:
        return found.experiment_id
    if candidate != name:
        notify(
            "deleted_experiment",
            f"The MLflow experiment '{name}' is deleted, so runs go to '{candidate}'. To have it "
            "back, use `mlflow experiments restore`; or set mlflow.experiment=NAME.",
        )
    return _create_experiment(client, candidate)


def _create_experiment(client: "MlflowClient", name: str) -> str:
    from mlflow.exceptions import MlflowException

    store = sqlite_file(client.tracking_uri)
    artifacts = (store.parent / ARTIFACTS).as_uri() if store else None
    try:
        return client.create_experiment(name, artifacts)
    except MlflowException:
        # Another process may have been quicker.
        if found := client.get_experiment_by_name(name):
            return found.experiment_id
        raise


def explained(error: Exception, uri: str) -> str:
    """Why the store cannot be used, and the remedy."""
    cause = (str(error) or type(error).__name__).splitlines()[0][:200]
    code = getattr(error, "error_code", None)
    remedy = "Check MLFLOW_TRACKING_URI."
    if code in ("UNAUTHENTICATED", "PERMISSION_DENIED") or re.search(r"error code 40[13]\b", cause):
        remedy = (
            "The server rejects the credentials. Set MLFLOW_TRACKING_USERNAME and "
            "MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN."
        )
    # A scheme of one letter is a drive.
    elif (scheme := urlparse(uri).scheme) == "file" or len(scheme) < 2:
        cause = cause.partition(". ")[0]
        remedy = (
            "MLflow has given up stores of plain files. Unset MLFLOW_TRACKING_URI, or set it to "
            "sqlite:///PATH/mlflow.db; `mlflow migrate-filestore` converts an old store."
        )
    return without_credentials(f"MLflow at {uri} cannot be used ({cause}). {remedy}")


def _probe(uri: str) -> None:
    """Fail within seconds if nothing answers. Any answer will do, even a refusal."""
    import requests

    try:
        requests.get(f"{uri.rstrip('/')}/health", timeout=PROBE_SECONDS)
    except requests.exceptions.SSLError:
        return  # MLflow has certificate settings of its own.
    except requests.RequestException:
        raise ConnectionError("the server does not answer") from None
