"""The files that make a run's `model/` folder an MLflow model, with no code pickled."""

import platform
from pathlib import Path

from trafficcli.files import write_text
from trafficcli.runs.folder import to_yaml
from trafficcli.version import __version__

# The name that every release can import. Today it leads to `_serving.mlflow_model`.
LOADER = "trafficcli.runs.serving"


def describe_for_mlflow(folder: Path) -> None:
    python = platform.python_version()
    flavour = {
        "loader_module": LOADER,
        "python_version": python,
        "env": {"virtualenv": "python_env.yaml"},
    }
    environment = {"python": python, "dependencies": ["-r requirements.txt"]}
    write_text(folder / "MLmodel", to_yaml({"flavors": {"python_function": flavour}}))
    write_text(folder / "python_env.yaml", to_yaml(environment))
    # Not a requirement by name: on PyPI that name could be anyone's.
    advice = f"# Needs trafficcli {__version__} or later. Serve with --env-manager local.\n"
    write_text(folder / "requirements.txt", advice)
