"""Where sensors are, and the graph that follows from it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.data.ids import find_ids
from trafficcli.data.network.graph import Graph
from trafficcli.data.panel import Panel
from trafficcli.data.readers.assemble.records import places_of
from trafficcli.data.readers.cells.coded import labels
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.columns.roles import identity_columns, sensor_column
from trafficcli.data.variables import KM_PER_MILE

EARTH_KM = 6371.0
# Postmiles and kilometre posts grow to the north and east.
AGAINST_POSTS = ("s", "w", "sb", "wb", "south", "west", "southbound", "westbound")


def read_places(sheet: Sheet) -> pd.DataFrame:
    """A table of sensors' postmiles or coordinates, by id; empty if the sheet is none."""
    if not sheet.header and sheet.width == 3 and _are_coordinates(sheet):
        sheet = replace(sheet, header=["sensor", "latitude", "longitude"])
    free = dict(enumerate(sheet.header))
    sensor, roles = sensor_column(sheet, free), identity_columns(free)
    if not sensor:
        return pd.DataFrame()
    columns = sheet.load(sorted({*sensor, *roles.values()}), ())
    return places_of(labels(columns[sensor[0]]), {r: labels(columns[k]) for r, k in roles.items()})


def locate(panel: Panel, places: pd.DataFrame) -> Panel:
    """Order the sensors along their roads and join them up; failing that, join the nearest."""
    places = places[~places.index.duplicated()]
    rows = find_ids(panel.sensors, list(places.index))
    places = places.reset_index(drop=True).reindex(rows).set_axis(list(panel.sensors))

    def numbers(role: str) -> pd.Series:
        text = places.get(role, pd.Series(index=places.index)).astype("str")
        return pd.to_numeric(text.str.replace(",", "."), errors="coerce")

    north, east = numbers("latitude"), numbers("longitude")
    # Exports write 0, 0 for a place that is unknown.
    on_earth = (north.abs() <= 90) & (east.abs() <= 180) & ((north != 0) | (east != 0))
    degrees = {sensor: (north[sensor], east[sensor]) for sensor in places.index[on_earth]}
    panel = replace(panel, coordinates={**panel.coordinates, **degrees})

    km = numbers("kilometre").fillna(KM_PER_MILE * numbers("postmile"))
    if km.notna().mean() > 0.5:
        roads = (
            places.reindex(columns=["road", "direction"]).astype(object).fillna("").astype("str")
        )
        roads["km"] = km.where(~roads["direction"].str.lower().isin(AGAINST_POSTS), -km)
        roads = roads.sort_values(["road", "direction", "km"], kind="stable")
        road = roads.groupby(["road", "direction"]).ngroup().to_numpy()
        joined = (np.diff(road) == 0) & ~np.isnan(np.diff(roads["km"]))
        graph = Graph.from_edges([(k, k + 1) for k in np.flatnonzero(joined).tolist()], "postmiles")
        # Different roads get positions far apart, so that nothing is smoothed across them.
        positions = roads["km"].to_numpy() + 10_000 * road
        return replace(panel.select(roads.index.tolist()), graph=graph, positions=positions)

    latitude, longitude = np.radians(north), np.radians(east)
    if (latitude + longitude).notna().mean() > 0.5:
        points = EARTH_KM * np.column_stack([latitude, longitude * np.cos(latitude.mean())])
        return replace(panel, graph=Graph.nearest(points))
    return panel


def _are_coordinates(sheet: Sheet) -> bool:
    cells = [cell.replace(",", ".") for column in (1, 2) for cell in sheet.cells(column)]
    return all("." in cell for cell in cells) and bool(
        (pd.to_numeric(pd.Series(cells), errors="coerce").abs() <= 180).all()
    )
