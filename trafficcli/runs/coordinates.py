"""Where a run's sensors are, for the map in its report."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from trafficcli.data.ids import find_ids
from trafficcli.data.readers.containers import is_pickle, read_sheets
from trafficcli.data.readers.lists import source_at
from trafficcli.data.readers.options import Notes, ReadOptions
from trafficcli.data.readers.places import read_places
from trafficcli.errors import UserError

# A larger file is a matrix of sensors by sensors, which is not worth reading again.
MOST_BYTES = 5_000_000
LIMITS = pd.Series({"latitude": 90, "longitude": 180})


def coordinates_in(graph: str | None, sensors: Sequence[str]) -> pd.DataFrame | None:
    """Latitude and longitude by sensor, if the file `dataset.graph` is still there and has them."""
    with suppress(UserError, OSError):
        if graph and Path(graph).expanduser().stat().st_size <= MOST_BYTES:
            source = source_at(graph, "graph")
            for sheet in () if is_pickle(source) else read_sheets(source, ReadOptions(), Notes()):
                if set(LIMITS.index) <= set(places := read_places(sheet)):
                    return _degrees(places[~places.index.duplicated()], sensors)
    return None


def _degrees(places: pd.DataFrame, sensors: Sequence[str]) -> pd.DataFrame:
    rows = find_ids(sensors, list(places.index))
    texts = places[LIMITS.index].reset_index(drop=True).reindex(rows).set_axis(list(sensors))
    degrees = texts.apply(
        lambda text: pd.to_numeric(text.astype("str").str.replace(",", "."), errors="coerce")
    )
    # Exports write 0, 0 for a place that is unknown.
    return degrees[(degrees.abs() <= LIMITS).all(axis=1) & degrees.any(axis=1)]
