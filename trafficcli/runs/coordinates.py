"""Where the sensors are, for a page's map. Runs before format 4 did not keep that."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

import pandas as pd

from trafficcli.data.ids import find_ids
from trafficcli.data.readers.assemble.places import read_places
from trafficcli.data.readers.columns.roles import identity_columns
from trafficcli.data.readers.files.containers import read_sheets
from trafficcli.data.readers.files.sources import find, unpack
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.errors import UserError
from trafficcli.notices import collecting

# A map is not worth reading more than this again.
MOST_BYTES = 50_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx")
LIMITS = pd.Series({"latitude": 90, "longitude": 180})


def as_table(coordinates: Mapping[str, tuple[float, float]]) -> pd.DataFrame | None:
    return pd.DataFrame(coordinates, LIMITS.index).T if coordinates else None


def coordinates_in(
    locations: Iterable[str | Path | None], sensors: Sequence[str]
) -> pd.DataFrame | None:
    """Latitude and longitude by sensor, from such files, folders and globs as are still there."""
    with collecting(held_back=True):  # The first reading of the files has raised their notices.
        tables = [table for file in _files(filter(None, locations)) for table in _places(file)]
    if not tables:
        return None
    places = pd.concat(tables)
    return _degrees(places[~places.index.duplicated()], sensors)


def _files(locations: Iterable[str | Path]) -> list[Path]:
    """The smallest first, since a list of sensors is smaller than their readings."""
    sizes: dict[Path, int] = {}
    for location in locations:
        with suppress(UserError, OSError):
            tables = (file for file in find(str(location)) if file.suffix.lower() in SUFFIXES)
            sizes |= {file.absolute(): file.stat().st_size for file in tables}
    files = sorted(sizes, key=sizes.__getitem__)
    totals = accumulate(sizes[file] for file in files)
    return [file for file, total in zip(files, totals, strict=True) if total <= MOST_BYTES]


def _places(file: Path) -> Iterator[pd.DataFrame]:
    with suppress(UserError, OSError):
        for source in unpack(file):
            for sheet in read_sheets(source, ReadOptions(), Notes()):
                # Most files are told by their header, and are not read any further.
                header = dict(enumerate(sheet.header))
                if header and "latitude" not in identity_columns(header):
                    continue
                if set(LIMITS.index) <= set(places := read_places(sheet)):
                    yield places[LIMITS.index]


def _degrees(places: pd.DataFrame, sensors: Sequence[str]) -> pd.DataFrame:
    rows = find_ids(sensors, list(places.index))
    texts = places.reset_index(drop=True).reindex(rows).set_axis(list(sensors))
    degrees = texts.apply(
        lambda text: pd.to_numeric(text.astype("str").str.replace(",", "."), errors="coerce")
    )
    # Exports write 0, 0 for a place that is unknown.
    return degrees[(degrees.abs() <= LIMITS).all(axis=1) & degrees.any(axis=1)]
