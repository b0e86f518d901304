"""The arrays in which benchmarks are published: a pandas frame in HDF5, and NumPy's `.npz`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from trafficcli.data.readers.cells.numbers import judge_numbers
from trafficcli.data.readers.cells.sheets import Sheet, Titles, from_frame
from trafficcli.data.readers.files.sources import Source
from trafficcli.data.readers.limits import check_size
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions
from trafficcli.data.readers.vocabulary import sole_variable
from trafficcli.errors import UserError

# The arrays hold no times; these are the first days of the published sets.
PEMS_STARTS = {"3": "2018-09-01", "4": "2018-01-01", "7": "2017-05-01", "8": "2016-07-01"}
PEMS_CHANNELS = ("flow (veh/5min)", "occupancy", "speed (mph)")
# PeMSD7(M) and (L) hold speeds on weekdays.
WEEKDAY_SPEEDS, WEEKDAY_START = r"pems\D?0?7[\W_]?[ml](?![a-z])", "2012-05-01"
STEPS_A_DAY = 288


def read_hdf5(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    """A pandas frame as in METR-LA and PEMS-BAY. PyTables would unpickle its attributes."""
    import h5py

    with source.open() as stream, h5py.File(stream) as file:
        groups = [key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)]
        frames = [file[key] for key in groups if isinstance(file[key], h5py.Group)]
        frame = next((group for group in frames if "block0_values" in group), None)
        if frame is None:
            raise NoReadingsError(f"{source.name} is not laid out like METR-LA. Export it as CSV.")

        def array(name: str) -> Any:
            stored = frame[name]
            if stored.external or stored.is_virtual or stored.file != file:
                raise UserError(f"{source.name} points at other files. Export it as CSV.")
            check_size(source.name, stored.size)
            return stored[()]

        blocks = [key.removesuffix("values") for key in frame if key.endswith("_values")]
        items = [item for block in blocks for item in array(f"{block}items")]
        values = np.hstack([array(f"{block}values") for block in blocks]).astype(float)
        unit = re.search(r"\[(\w+)", str(frame["axis1"].attrs.get("kind")))
        times = array("axis1").astype(f"datetime64[{unit[1] if unit else 'ns'}]")
    ids = [item.decode() if isinstance(item, bytes) else str(item) for item in items]
    variable = options.variable or sole_variable(source.name)
    variable = variable or judge_numbers(values[: len(values) // 2].ravel()) or "speed"
    if variable == "speed":
        notes.guess("Read as METR-LA or PEMS-BAY: speeds in mph, where 0 is missing.")
        variable, values = "speed (mph)", np.where(values == 0, np.nan, values)
    yield _titled(source, pd.DataFrame(values, pd.DatetimeIndex(times, name="time"), ids), variable)


def read_npz(source: Source, options: ReadOptions, notes: Notes) -> Iterator[Sheet]:
    """The PeMS benchmarks: `data` is [time, sensor, channel]."""
    with source.open() as stream, np.load(stream, allow_pickle=False) as arrays:
        data = np.atleast_3d(arrays["data"]) if "data" in arrays else np.empty(0)
    if data.ndim != 3 or data.shape[2] not in (1, 3):
        raise NoReadingsError(
            f"{source.name} has no array 'data' of [time, sensor, 1 or 3]. Export it as CSV."
        )
    if data.shape[2] == 1 and re.search(WEEKDAY_SPEEDS, source.name.lower()):
        start = options.start or WEEKDAY_START
        notes.guess(f"Read as PeMSD7: speeds on weekdays from {start} (dataset.start).")
        days = pd.bdate_range(start, periods=len(data) // STEPS_A_DAY + 1).repeat(STEPS_A_DAY)
        times = days + pd.to_timedelta(np.arange(len(days)) % STEPS_A_DAY * 5, "min")
        frame = pd.DataFrame(data[:, :, 0], times[: len(data)].rename("time"))
        yield _titled(source, frame, "speed (mph)")
        return

    named = re.search(r"pems\D?0?(\d)", source.name.lower())
    published = PEMS_STARTS.get(named[1]) if named else None
    start = options.start or published or "2018-01-01"
    if not (options.start or published):
        notes.warn(
            "no_dates",
            f"{source.name} has no times. They start at {start} unless you set dataset.start.",
        )
    notes.guess(f"Read as PEMS0x: 5-minute steps from {start} (dataset.start).")
    times = pd.date_range(start, periods=len(data), freq="5min", name="time")
    titles = PEMS_CHANNELS if published or data.shape[2] == 3 else [""]
    for channel, title in zip(data.transpose(2, 0, 1), titles, strict=False):
        yield _titled(source, pd.DataFrame(channel, times), title)


def _titled(source: Source, frame: pd.DataFrame, title: str) -> Sheet:
    return replace(from_frame(source.name, frame), titles=Titles(source.name, title))
