"""What we need of libraries that the other tests of `make test-lowest` leave out."""

import importlib
import pkgutil
import subprocess
import sys

import numpy as np
import zarr

import trafficcli
from trafficcli.data.calendar.holidays import Holidays


def test_every_module_can_be_imported():
    found = pkgutil.walk_packages(trafficcli.__path__, "trafficcli.")
    modules = [importlib.import_module(own.name) for own in found if "__main__" not in own.name]
    assert len(modules) > 100


def test_threadpoolctl_finds_the_blas_of_numpy():
    """In a process of its own, where no other library's BLAS can stand in for it."""
    code = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info())"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    # Apple's BLAS has no threads to limit.
    assert "'user_api': 'blas'" in printed or sys.platform == "darwin"


def test_regional_holidays_are_known():
    days = np.array(["2024-11-01", "2024-11-04"], dtype="datetime64[ns]")
    assert Holidays(region="DE-NW").on(days).tolist() == [True, False]


def test_rows_of_a_zarr_array_can_be_chosen():
    zarr.save_array("speeds.zarr", np.arange(6).reshape(3, 2))
    assert zarr.open_array("speeds.zarr", mode="r")[np.array([0, 2])].tolist() == [[0, 1], [4, 5]]


def test_a_report_can_be_drawn(traffic):
    words = ["model=gru_kf", "training=smoke", "dataset.days=5", "dataset.detectors=2"]
    assert "report.html" in traffic("train", *words, "mlflow.enabled=false")
