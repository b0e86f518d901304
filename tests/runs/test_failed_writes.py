"""Every write goes through a rename. These tests fail one, in each of three ways, and go on.

They take a seeded sample of the writes. With EVERY_WRITE=1 they take them all.
"""

import errno
import itertools
import os
import random
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.records import NETWORK, OFFLINE, forecast, record, results, write_data
from trafficcli.cli import main
from trafficcli.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("_quick")
FURTHER = ["train", "resume=run", "training.epochs=3"]
COMMANDS = {
    "train": ["train", *NETWORK],
    "resume": ["train", *NETWORK, "refit=true"],
    "refit": ["train", *NETWORK, "refit=true"],
    "sweep": ["sweep", "model=seasonal_naive", "seed=0,1"],
    "compare": ["compare", "models=[persistence,seasonal_naive]"],
    "backtest": ["backtest", "model=persistence", "folds=2"],
}
FAULTS = ("error", "full disk", "kill")


@contextmanager
def before_each_rename(action):
    """action: gets the number of the rename, and its target."""
    replace, numbers = Path.replace, itertools.count()

    def watched(source, target):
        action(next(numbers), target)
        return replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        yield


def failing(fault, chosen):
    def fail(number, target):
        if number == chosen or (fault == "full disk" and number > chosen):
            code = errno.ENOSPC if fault == "full disk" else errno.EIO
            raise OSError(code, os.strerror(code), str(target))

    return before_each_rename(fail)


def restore(source):
    shutil.rmtree("run", ignore_errors=True)
    if Path(source).exists():
        shutil.copytree(source, "run")


def finished_forecasts():
    runs = [RunFolder(Path("run")), *RunFolder(Path("run")).started]
    usable = [run for run in runs if run.model.exists() and run.finished]
    return {run.path: forecast(run.path) for run in usable}


@pytest.mark.parametrize("name", COMMANDS)
def test_whichever_write_fails_nothing_is_lost_and_a_resume_ends_the_same(traffic, name):
    write_data()
    data, command, earlier = Path("data.csv").read_bytes(), COMMANDS[name], {}
    command = [*command, *OFFLINE, "output=run"]
    if name == "resume":
        traffic(*command)
        shutil.copytree("run", "start")
        command, earlier = FURTHER, finished_forecasts()
    # A kill leaves the folder as it is at that moment, so one run gives all such states.
    with before_each_rename(lambda number, _: shutil.copytree("run", f"killed/{number}")):
        traffic(*command)
    whole, later = results("run"), finished_forecasts()
    assert later != earlier

    writes = range(len(list(Path("killed").iterdir())))
    cases = list(itertools.product(FAULTS, writes))
    if not os.environ.get("EVERY_WRITE"):
        chance, many = random.Random(name), 3 if name == "resume" else 1
        cases = [(fault, write) for fault in FAULTS for write in chance.sample(writes, many)]
    for case in cases:
        fault, write = case
        restore(f"killed/{write}" if fault == "kill" else "start")
        if fault != "kill":
            with failing(fault, write):
                status = main(command)
            # A study goes on without a run that failed, and says so.
            assert status in (1, 2) or name in ("sweep", "compare"), case
        found = finished_forecasts()
        assert found == earlier or (found and found.items() <= later.items()), case

        begun = name != "resume" and Path("run/run.json").exists()
        traffic(*([command[0], "resume=run"] if begun else command))
        assert (results("run"), record("run")["status"]) == (whole, "finished"), case
        assert Path("data.csv").read_bytes() == data
