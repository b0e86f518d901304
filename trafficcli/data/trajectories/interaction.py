"""Track files in the format of the INTERACTION data set, and finding their maps."""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from trafficcli.data.readers.delimited import as_utf8, read_rows
from trafficcli.data.readers.options import Notes
from trafficcli.data.readers.sources import Source
from trafficcli.data.trajectories.lanes import LaneMap
from trafficcli.data.trajectories.recording import Recording
from trafficcli.errors import UserError, abridge

log = logging.getLogger(__name__)

Origin = tuple[float, float]
NEEDED = ("track_id", "timestamp_ms", "x", "y")


def read_tracks(path: Path, lanes: LaneMap) -> list[Recording]:
    """One recording, or one for each `case_id`."""
    table = _table(path, NEEDED)
    kinds = table.get("agent_type", pd.Series("car", table.index))
    rows = pd.DataFrame(
        {
            "agent": table["track_id"],
            "seconds": _numbers(table, "timestamp_ms", path) / 1000,
            **{axis: _numbers(table, axis, path) for axis in "xy"},
            "is_vehicle": ~kinds.str.contains("pedestrian|bi[kc]|cyclist", case=False),
        }
    ).dropna()
    if rows.empty:
        raise UserError(f"{path} has no positions. Export it again.")
    place = _place(path)
    name = path.stem if path.stem.startswith(place) else f"{place}/{path.stem}"
    site = re.sub(r"_\d{4}-\d\d-\d\d$", "", place)
    if "case_id" not in table:
        return [Recording.of(name, site, lanes, rows)]
    cases = rows.groupby(table["case_id"].str.removesuffix(".0"), sort=False)
    return [Recording.of(f"{name}/{case}", site, lanes, own) for case, own in cases]


def find_lanes(
    path: Path, given: Path | None, origin: Origin | None, read: Callable[..., LaneMap]
) -> LaneMap:
    """The map that is given, or else `<place>.osm` near the tracks or in a `maps` folder."""
    folders = [f for parent in path.absolute().parents[:3] for f in (parent, parent / "maps")]
    nearby = (folder / f"{_place(path)}.osm" for folder in folders)
    if found := given or next(filter(Path.is_file, nearby), None):
        return read(found, origin or _stated_origin(path.with_name("meta_data.csv")))
    log.warning("No map was found for %s, so it has no lanes. Give dataset.map=FILE.", path.name)
    return LaneMap.of([])


def _place(path: Path) -> str:
    if re.match(r"(vehicle|pedestrian)_tracks", path.stem):
        return path.absolute().parent.name
    return re.sub(r"_(train|val|test|obs)$", "", path.stem)


def _stated_origin(path: Path) -> Origin | None:
    if not path.is_file() or "originlat" not in (table := _table(path, ())):
        return None
    latitude, longitude = (_numbers(table, key, path).iloc[0] for key in ("originlat", "originlon"))
    return latitude, longitude


def _table(path: Path, needed: Sequence[str]) -> pd.DataFrame:
    """Cells as text, indexed by their line."""
    rows = read_rows(as_utf8(Source(path.name, path), None, Notes())) or [[]]
    header = [name.strip().lower() for name in rows[0]]
    if absent := [name for name in needed if name not in header]:
        raise UserError(
            f"{path} is not a track file: it has no column {absent[0]}. It needs {abridge(needed)}."
        )
    table = pd.DataFrame(rows[1:], range(2, len(rows) + 1), dtype="str").fillna("")
    columns = {name: table.get(k, pd.Series("", table.index)) for k, name in enumerate(header)}
    return pd.DataFrame({name: cells.str.strip() for name, cells in columns.items()})


def _numbers(table: pd.DataFrame, column: str, path: Path) -> pd.Series:
    cells = table[column]
    values = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
    if len(bad := cells[~np.isfinite(values) & ~cells.str.lower().isin(["", "nan"])]):
        raise UserError(
            f"{path.name}, line {bad.index[0]}: {column} is {bad.iloc[0]!r}. Give it a number."
        )
    return values
