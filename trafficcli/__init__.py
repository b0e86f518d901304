"""Road traffic forecasts with honest uncertainty.

    run = trafficcli.train(frame, model="gru_kf", horizon=4)
    run.forecast(latest_frame)

`train`, `evaluate`, `forecast`, `compare`, `sweep`, `backtest`, `inspect` and `sync` do what the
commands of those names do, and `load` opens a trained model.
"""

import importlib
import random
from typing import TYPE_CHECKING, Any

from trafficcli import _moved
from trafficcli.errors import TrainingError, UserError
from trafficcli.notices import Notice
from trafficcli.plugins import trust
from trafficcli.version import __version__

if TYPE_CHECKING:
    from trafficcli._studies.backtest.result import Backtest
    from trafficcli._studies.compare.result import Comparison
    from trafficcli._studies.sweep.result import SweepResult
    from trafficcli.api.functions import (
        backtest,
        compare,
        evaluate,
        forecast,
        inspect,
        load,
        sweep,
        sync,
        train,
    )
    from trafficcli.api.results import ForecastResult, Inspection, SyncResult
    from trafficcli.runs.results import RunResult

__all__ = [
    "Backtest",
    "Comparison",
    "ForecastResult",
    "Inspection",
    "Notice",
    "RunResult",
    "SweepResult",
    "SyncResult",
    "TrainingError",
    "UserError",
    "__version__",
    "backtest",
    "compare",
    "evaluate",
    "forecast",
    "inspect",
    "load",
    "sweep",
    "sync",
    "train",
    "trust",
]

_moved.install()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import trafficcli` and `traffic --help` are instant."""
    if name not in __all__:
        raise AttributeError(f"module 'trafficcli' has no attribute '{name}'")
    state = random.getstate()  # Some libraries draw from it as they are imported.
    try:
        return getattr(importlib.import_module("trafficcli.api.functions"), name)
    finally:
        random.setstate(state)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
