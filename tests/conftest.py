import copy
import os
import sys
from pathlib import Path

# Tests run in two processes on small arrays, where more threads only get in the way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import pytest
from hypothesis import settings

from tests.support.pages import draw_nothing
from trafficcli.cli import main

pytest.register_assert_rewrite("tests.support.counts")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setenv("TRAFFIC_PLUGINS", "")
    imported = set(sys.modules)
    yield
    # A later test may write a module of the same name.
    for name in set(sys.modules) - imported:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
        if str(file).startswith(str(tmp_path)):
            del sys.modules[name]


_COMPOSED = {}


@pytest.fixture
def _quick(monkeypatch):
    """For many tiny commands, whose time would go to Hydra and to a study's pictures."""
    from trafficcli._config import composing

    def remembering(function):
        def call(*arguments, **named):
            if (key := repr((function, arguments, named))) not in _COMPOSED:
                _COMPOSED[key] = function(*arguments, **named)
            return copy.deepcopy(_COMPOSED[key])

        return call

    for name in ("from_files", "overridden"):
        monkeypatch.setattr(composing, name, remembering(getattr(composing, name)))
    monkeypatch.setattr("trafficcli.reporting.page.document.draw", draw_nothing)


@pytest.fixture
def real_data():
    if not os.environ.get("TRAFFIC_DATA"):
        assert not os.environ.get("CI"), "CI must set TRAFFIC_DATA"
        pytest.skip("TRAFFIC_DATA is not set")
    return Path(os.environ["TRAFFIC_DATA"])


@pytest.fixture
def traffic(capsys):
    """Run the command in this process, check its status, and return all that it printed."""

    def run(*words, status=0):
        actual = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert actual == status, printed
        return printed

    return run
