"""`traffic ui`."""

import os
import socket
import sys
from collections.abc import Sequence

from trafficcli.commands.arguments import Arguments
from trafficcli.errors import UserError
from trafficcli.runs.mirror import store
from trafficcli.runs.mirror.relocation import follow_move

LOOPBACK = "127.0.0.1"


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("port",))
    arguments.request.allow_only((), "`traffic ui` takes port= only.")
    uri = store.tracking_uri()
    if uri.startswith(("http://", "https://")):
        address = store.without_credentials(uri)
        print(f"Runs go to an MLflow server, which has its own UI: {address}")
        return
    if (database := store.sqlite_file(uri)) and not database.exists():
        raise UserError(
            f"There is no MLflow store at {database}. Train a model from this folder first."
        )

    port = arguments.options.get("port", "5000")
    try:
        socket.create_server((LOOPBACK, int(port))).close()
    except (OSError, ValueError, OverflowError):
        raise UserError(f"port={port} is not a free port. Try another, such as 5001.") from None

    if database:
        with store.locked(database):
            follow_move(database)
    os.environ.setdefault("MLFLOW_CONFIGURE_LOGGING", "true")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    store.prepare_environment()
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    print(f"MLflow UI: http://{LOOPBACK}:{port} (Ctrl-C stops it)", flush=True)
    options = ["--backend-store-uri", uri, "--host", LOOPBACK, "--port", port, "--workers", "1"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options])
