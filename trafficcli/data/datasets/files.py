"""The user's own files."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from trafficcli.data.cleaning.faults import Faults, warn_of_faults
from trafficcli.data.cleaning.st_dbscan import StDbscan
from trafficcli.data.datasets.base import Dataset
from trafficcli.data.ids import are_column_numbers
from trafficcli.data.panel import Panel
from trafficcli.data.readers.assemble.assembly import assemble
from trafficcli.data.readers.assemble.places import locate
from trafficcli.data.readers.assemble.tables import Data, read_tables
from trafficcli.data.readers.assemble.trips import clean_trips, mean_journeys
from trafficcli.data.readers.columns.keys import shared_keys
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NAMING_COLUMNS, NoReadingsError, ReadOptions
from trafficcli.data.readers.reader import read_checked
from trafficcli.data.readers.vocabulary import COVARIATES, VARIABLES
from trafficcli.data.splits import Split
from trafficcli.errors import UserError
from trafficcli.files import names_files

_TRUTH = "truth"

# The name under which a table from Python is kept as a file.
FRAME_FILE = "table.parquet"


class Files(Dataset, ReadOptions):
    """A file, folder or glob of tables, read by the general reader."""

    path: str | None = None
    keep_copy: bool = False
    """Keep a copy of the file in the run folder, as is always done with a DataFrame."""
    faults: Literal["drop", "keep"] = "drop"
    """drop treats a detector that is plainly broken as missing; keep takes it at its word."""
    st_dbscan: StDbscan = StDbscan()

    def read(self, remembered: Mapping[str, Any] | None = None) -> Panel:
        if self.path is None:
            raise UserError("dataset=file needs your data. Add data=PATH.")
        if self.keep_copy and not Path(self.path).is_file():
            raise UserError(
                f"dataset.keep_copy=true needs a single file, and {self.path} is none. "
                "Check the path, or set dataset.keep_copy=false."
            )
        if self.truth is None or names_files(self.truth):
            return self.read_from(self.path, split=self.split, remembered=remembered)
        return self._read_beside(self.truth, self.path, remembered)

    def _read_beside(self, truth: str, path: str, remembered: Mapping[str, Any] | None) -> Panel:
        """The readings. The truth's column gets a role, so that it is not taken for one of them."""
        reader = self.model_copy(update={"columns": self.columns | {_TRUTH: truth}})
        try:
            panel = reader.read_from(path, split=self.split, remembered=remembered)
        except NoReadingsError as refusal:
            if f"columns.{_TRUTH}" not in str(refusal):
                raise
            raise UserError(
                f"dataset.truth={truth} is neither a file nor a column of the data. Check its name."
            ) from None
        kept = [k for k, name in enumerate(panel.variables) if name != _TRUTH]
        keys = {k: v for k, v in panel.reading.keys.items() if k != f"columns.{_TRUTH}"}
        return replace(
            panel,
            variables=tuple(panel.variables[k] for k in kept),
            values=panel.values[..., kept],
            reading=replace(panel.reading, keys=keys),
        )

    def _read_truth(self, truth: str, panel: Panel) -> Panel:
        """With the readings' own settings, as far as they hold for it."""
        target = panel.resolve_target("auto", self.default_variable)
        alike: dict[str, Any] = {
            "default_variable": target,
            "timezone": panel.zone,
            "known_ahead": [],
        }
        if not names_files(truth):
            alike["columns"] = self.columns | {target: truth}
            reference = self.model_copy(update=alike).read_from(str(self.path), split=self.split)
            values = reference.readings(target)[..., None]
            return replace(reference, variables=(target,), values=values)
        reader = self.model_copy(update=alike | {"units": {}, "sheet": None})
        try:
            return reader.read_from(truth, panel.interval)
        except NoReadingsError:
            unnamed: dict[str, Any] = {"columns": {}, **dict.fromkeys(NAMING_COLUMNS)}
            return reader.model_copy(update=unnamed).read_from(truth, panel.interval)

    def read_from(
        self,
        data: Data,
        expected: pd.Timedelta | None = None,
        split: Split | None = None,
        remembered: Mapping[str, Any] | None = None,
    ) -> Panel:
        """expected, split: as for `assemble`. remembered: how a run read its training data."""
        is_frame = not isinstance(data, str) or (self.keep_copy and Path(data).name == FRAME_FILE)
        read = partial(self._unchecked, expected=expected, split=split)
        path, is_feed = None if is_frame else str(data), expected is not None
        cleaning = {"clean": self.clean} if self.clean == "st_dbscan" else {}
        known = dict(remembered or {})
        return read_checked(read, data, self._options(), path, known, is_feed, cleaning)

    def _unchecked(
        self,
        data: Data,
        options: ReadOptions,
        notes: Notes,
        expected: pd.Timedelta | None,
        split: Split | None,
    ) -> Panel:
        records, places = read_tables(data, options, notes)
        trips = None
        if self.clean == "st_dbscan":
            trips = clean_trips(records, options, self.st_dbscan, notes)
            keys = shared_keys([part.keys for part in records])
            records = [replace(mean_journeys(trips, pd.Timedelta(options.interval)), keys=keys)]
            options = ReadOptions(interval=options.interval, stamp="start", clock_changes=False)
        panel = assemble(records, options, notes, expected, split)
        if not panel.variables:
            raise NoReadingsError("The data holds no speed, flow or journey time.")
        ids = notes.remembered.get("column_ids", ())
        if len(ids) == len(panel.sensors) and are_column_numbers(panel.sensors):
            panel = replace(panel, sensors=tuple(ids))
        return replace(locate(panel, places) if len(places) else panel, trips=trips)

    def smooth(self, panel: Panel) -> Panel:
        if self.faults == "keep":
            warn_of_faults(Faults.of(panel).table(), dropped=False)
        return super().smooth(panel)

    def _options(self) -> ReadOptions:
        """A column that is known ahead is read under its own name, unless another is given."""
        extra_inputs = {
            name: name for name in self.known_ahead if name not in (*VARIABLES, *COVARIATES)
        }
        keys = {name: getattr(self, name) for name in ReadOptions.model_fields}
        keys["columns"] = extra_inputs | self.columns
        return ReadOptions.model_construct(**keys)
