"""The reader's front door: files or a frame in, records and the sensors' places out."""

from collections.abc import Iterator
from typing import TypeAlias

import pandas as pd

from trafficcli.data.readers import sources
from trafficcli.data.readers.containers import read_sheets
from trafficcli.data.readers.options import AmbiguousDatesError, NoReadingsError, Notes, ReadOptions
from trafficcli.data.readers.places import read_places
from trafficcli.data.readers.records import Records, read_records
from trafficcli.data.readers.sheets import Sheet, from_frame
from trafficcli.errors import UserError, abridge

# A path, folder or glob; or a table in memory.
Data: TypeAlias = str | pd.DataFrame


def read_tables(
    data: Data, options: ReadOptions, notes: Notes
) -> tuple[list[Records], pd.DataFrame]:
    """Every table of readings, and what they or the files beside them say of sensors' places."""
    records, places, undecided = [], [], []
    refusals: dict[str, UserError] = {}
    for sheet in _sheets(data, options, notes, refusals):
        try:
            records.append(read_records(sheet, options, notes))
        except AmbiguousDatesError:
            undecided.append(sheet)
        except NoReadingsError as refusal:
            refusals[sheet.name] = refusal
            places.append(read_places(sheet))
    records += [read_records(sheet, options, notes) for sheet in undecided]

    if not records:
        raise next(
            iter(refusals.values()), NoReadingsError(f"{data} holds no table. Check the file.")
        )
    if refusals:
        notes.guess(f"Passed over, as no table of readings: {abridge(refusals)}.")
    known = [table for table in [*(part.places for part in records), *places] if len(table)]
    return records, pd.concat(known) if known else pd.DataFrame()


def _sheets(
    data: Data, options: ReadOptions, notes: Notes, refusals: dict[str, UserError]
) -> Iterator[Sheet]:
    if isinstance(data, pd.DataFrame):
        yield from_frame("the table", data)
        return
    for path in sources.find(data):
        for source in sources.unpack(path):
            try:
                yield from read_sheets(source, options, notes)
            except NoReadingsError as refusal:
                refusals[source.name] = refusal
