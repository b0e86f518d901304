"""Track files in the format of the INTERACTION data set, and finding their maps."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from trafficcli.data.ids import id_key
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.side_files.lists import Listing, source_at, unit_size
from trafficcli.data.trajectories.lanes import LaneMap
from trafficcli.data.trajectories.recording import Recording
from trafficcli.errors import UserError, abridge
from trafficcli.notices import notify

Origin = tuple[float, float]
NEEDED = ("track_id", "timestamp_ms", "x", "y")
# Each with the unit that a row under the header may add.
TRACK, STAMP, X, Y = r"track ?id", r"time ?stamp ?ms( ms)?", r"x( m| ft)?", r"y( m| ft)?"
METRES = {"ft": 0.3048}


def read_tracks(path: Path, lanes: LaneMap) -> list[Recording]:
    """One recording, or one for each `case_id`."""
    table = _tracks(path)
    if not table.rows:
        raise UserError(f"{path} has no positions. Export it again.")
    stamp, *axes = (table.find(pattern) or 0 for pattern in (STAMP, X, Y))
    numbers = table.numbers([stamp, *axes], Notes())
    numbers[:, 1:] *= [unit_size(table.header[k], METRES) or 1 for k in axes]
    kinds = _labels(table, "agent ?type", "car")
    is_vehicle = ~kinds.str.contains("pedestrian|bi[kc]|cyclist", case=False)
    agent, (stamps, x, y) = _one_spelling(_labels(table, TRACK)), numbers.T
    columns = {"agent": agent, "seconds": stamps / 1000, "x": x, "y": y, "is_vehicle": is_vehicle}
    rows = pd.DataFrame(columns)
    if len(lacking := rows.index[rows.isna().any(axis=1) | (rows["agent"] == "")]):
        line = table.lines[lacking[0]]
        notify(
            "rows_left_out",
            f"{path.name}, line {line} lacks a track, a time or a position. Such rows "
            f"({len(lacking)}) were left out.",
        )
    rows = rows.drop(lacking)
    if rows.empty:
        raise UserError(f"{path} has no positions. Export it again.")
    place = _place(path)
    name = path.stem if path.stem.startswith(place) else f"{place}/{path.stem}"
    site = re.sub(r"_\d{4}-\d\d-\d\d$", "", place)
    if table.find("case ?id") is None:
        return [Recording.of(name, site, lanes, rows)]
    cases = rows.groupby(_labels(table, "case ?id").str.removesuffix(".0"), sort=False)
    return [Recording.of(f"{name}/{case}", site, lanes, rows) for case, rows in cases]


def find_lanes(
    path: Path, given: Path | None, origin: Origin | None, read: Callable[..., LaneMap]
) -> LaneMap:
    """The map that is given, or else `<place>.osm` near the tracks or in a `maps` folder."""
    folders = [f for parent in path.absolute().parents[:3] for f in (parent, parent / "maps")]
    nearby = (folder / f"{_place(path)}.osm" for folder in folders)
    if found := given or next(filter(Path.is_file, nearby), None):
        return read(found, origin or _stated_origin(path.with_name("meta_data.csv")))
    notify(
        "no_map", f"No map was found for {path.name}, so it has no lanes. Give dataset.map=FILE."
    )
    return LaneMap.of([])


def _place(path: Path) -> str:
    if re.match(r"(vehicle|pedestrian)_tracks", path.stem):
        return path.absolute().parent.name
    return re.sub(r"_(train|val|test|obs)$", "", path.stem)


def _stated_origin(path: Path) -> Origin | None:
    if not path.is_file():
        return None
    wanted = ("origin ?lat", "origin ?lon")
    table = Listing.read(source_at(path, "origin"), Notes()).under(wanted)
    if not table or not table.rows:
        return None
    columns = [table.find(pattern) or 0 for pattern in wanted]
    latitude, longitude = table.numbers(columns, Notes(), large=False)[0]
    return latitude, longitude


def _tracks(path: Path) -> Listing:
    listing, patterns = Listing.read(source_at(path, "track"), Notes()), (TRACK, STAMP, X, Y)
    table = listing.under(patterns)
    for name, pattern in zip(NEEDED, patterns, strict=True):
        if (table and table.find(pattern) is None) or not listing.under([pattern]):
            raise UserError(
                f"{path} is not a track file: it has no column {name}. It needs "
                f"{abridge(NEEDED)}, in milliseconds and metres."
            )
    if table is None:
        raise UserError(f"{path} is not a track file: no one row names {abridge(NEEDED)}.")
    return table


def _labels(table: Listing, pattern: str, otherwise: str = "") -> pd.Series:
    column = table.find(pattern)
    cells = [otherwise] * len(table.rows) if column is None else table.labels(column)
    return pd.Series(cells, dtype="str")


def _one_spelling(ids: pd.Series) -> pd.Series:
    """Of `1` and `1.0`, the shorter."""
    longest_first = sorted(ids.unique(), key=len, reverse=True)
    spellings = {id_key(spelling): spelling for spelling in longest_first}
    return ids.map({spelling: spellings[id_key(spelling)] for spelling in ids.unique()})
