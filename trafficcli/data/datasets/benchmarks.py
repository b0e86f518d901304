"""METR-LA, PEMS-BAY and PEMS03 to PEMS08, from the user's copy, under the field's protocol."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from trafficcli.data.datasets.base import PublicDataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.panel import Panel
from trafficcli.data.splits import Periods, Split
from trafficcli.errors import UserError

HISTORY = HORIZON = 12


class WindowSplit(Split):
    """Its fractions are of the windows of 12 + 12 steps, and not of the rows."""

    def periods(self, panel: Panel) -> Periods:
        if isinstance(self.validation, str) or isinstance(self.test, str):
            return super().periods(panel)
        windows = len(panel) - HISTORY - HORIZON + 1
        training = round(windows * self.validation)
        validation = round(windows * round(self.test - self.validation, 9))
        starts = {"validation": HISTORY + training, "test": HISTORY + training + validation}
        in_rows = {name: row / len(panel) for name, row in starts.items()}
        return Split.periods(self.model_copy(update=in_rows), panel)


class Benchmark(PublicDataset):
    """One variable, of which 0 is missing. Its runs also get the masked scores."""

    downloadable = False
    # The published file: its kind, its steps and sensors, and how it is read.
    pattern: ClassVar[str]
    shape: ClassVar[tuple[int, int]]
    variable: ClassVar[str]
    reading: ClassVar[dict[str, Any]]

    split: WindowSplit = WindowSplit()
    """Where each period begins: a fraction of the windows, or a date or time."""
    path: str | None = None
    """Your copy of the published file; null is the one in this set's folder under TRAFFIC_DATA."""

    def read(self) -> Panel:
        path = self.path or str(self.find(self.pattern))
        panel = Files(path=path, **self.reading).read()
        if (found := panel.values.shape[:2]) != self.shape or self.variable not in panel.variables:
            raise UserError(
                f"{path} has {found[0]:,} steps of {', '.join(panel.variables)} at {found[1]} "
                f"sensors, and {self.folder} has {self.shape[0]:,} of {self.variable} at "
                f"{self.shape[1]}. Give the published file, or read yours with data= alone."
            )
        readings = panel.readings(self.variable)
        values = np.where(readings == 0, np.nan, readings)[..., None]
        units = {self.variable: panel.units[self.variable]}
        return replace(panel, variables=(self.variable,), values=values, units=units)


class MetrLa(Benchmark):
    """Los Angeles, March to June 2012. Its clock has no change to summer time."""

    folder, pattern, shape, variable = "metr_la", "*.h5", (34_272, 207), "speed"
    reading: ClassVar = {"variable": "speed", "clock_changes": False}
    name: str = "metr_la"


class PemsBay(Benchmark):
    """The Bay Area, January to June 2017. Its clock skips an hour in March."""

    folder, pattern, shape, variable = "pems_bay", "*.h5", (52_116, 325), "speed"
    reading: ClassVar = {"variable": "speed", "timezone": "America/Los_Angeles"}
    name: str = "pems_bay"


def _flows_from(start: str) -> dict[str, Any]:
    return {
        "start": start,
        "clock_changes": False,
        "default_variable": "flow",
        "units": {"flow": "veh/5min"},
    }


class Pems03(Benchmark):
    """Flows in Caltrans's district 3."""

    folder, pattern, shape, variable = "pems03", "*.npz", (26_208, 358), "flow"
    reading = _flows_from("2018-09-01")
    name: str = "pems03"


class Pems04(Benchmark):
    """Flows in district 4."""

    folder, pattern, shape, variable = "pems04", "*.npz", (16_992, 307), "flow"
    reading = _flows_from("2018-01-01")
    name: str = "pems04"


class Pems07(Benchmark):
    """Flows in district 7."""

    folder, pattern, shape, variable = "pems07", "*.npz", (28_224, 883), "flow"
    reading = _flows_from("2017-05-01")
    name: str = "pems07"


class Pems08(Benchmark):
    """Flows in district 8."""

    folder, pattern, shape, variable = "pems08", "*.npz", (17_856, 170), "flow"
    reading = _flows_from("2016-07-01")
    name: str = "pems08"
