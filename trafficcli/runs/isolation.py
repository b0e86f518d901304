"""Running inside someone else's process, and leaving it as it was."""

import logging
import os
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd

from trafficcli.notices import collected, collecting

# Hydra, matplotlib, MLflow and the random generators each have one state for all threads.
_TURN = threading.RLock()


@contextmanager
def isolated() -> Iterator[None]:
    """One call of ours. It waits its turn among threads, and collects its own notices.

    It keeps the caller's random state, and keeps our fits out of the caller's MLflow run.
    """
    with _TURN, collecting(), ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if "mlflow" in sys.modules:
            from mlflow.utils.autologging_utils import disable_autologging

            undo.enter_context(disable_autologging())
        yield


def with_notices(table: pd.DataFrame) -> pd.DataFrame:
    """For a call that returns a bare table. Plain values, since pandas saves `attrs` as JSON."""
    table.attrs["notices"] = [notice.as_json() for notice in collected()]
    return table


@contextmanager
def hushed(library: str) -> Iterator[None]:
    """Let a library log nothing but errors."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def environment_kept(prefix: str) -> Iterator[None]:
    """Undo every change to the environment variables that begin with `prefix`."""
    before = {name: value for name, value in os.environ.items() if name.startswith(prefix)}
    try:
        yield
    finally:
        for name in [name for name in os.environ if name.startswith(prefix)]:
            if name not in before:
                del os.environ[name]
        os.environ.update(before)
