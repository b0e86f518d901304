"""CommonRoad scenarios, formats 2018b and 2020a: a map and its tracks in one XML file."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from trafficcli.data.trajectories.lanes import Lanelet, LaneMap
from trafficcli.data.trajectories.markup import number, read_xml
from trafficcli.data.trajectories.recording import Recording
from trafficcli.errors import UserError


def read_commonroad(path: Path) -> Recording:
    root, where = read_xml(path, "commonRoad", "CommonRoad"), f"In {path.name},"
    step = number(root.get("timeStepSize"), f"{where} timeStepSize")
    lanes = LaneMap.of([_lanelet(element, where) for element in root.findall("lanelet")], path.name)
    rows = []
    for obstacle in (*root.findall("obstacle[role='dynamic']"), *root.findall("dynamicObstacle")):
        name = obstacle.get("id")
        is_vehicle = obstacle.findtext("type") not in ("pedestrian", "bicycle")
        for state in (*obstacle.findall("initialState"), *obstacle.findall("trajectory/state")):
            time, x, y = (
                number(state.findtext(key), f"{where} a {key} of obstacle {name}")
                for key in ("time/exact", "position/point/x", "position/point/y")
            )
            rows.append((name, step * time, x, y, is_vehicle))
    if not rows:
        raise UserError(f"{path} has no moving obstacle. Leave it out.")
    table = pd.DataFrame(rows, columns=["agent", "seconds", "x", "y", "is_vehicle"])
    # Benchmark names run COUNTRY_Site-map_scenario_T-1.
    site = re.sub(r"^[A-Z]{3}_|-\d.*", "", path.stem)
    return Recording.of(path.stem, site, lanes, table)


def _lanelet(element: Element, where: str) -> Lanelet:
    name = element.get("id", "")

    def bound(side: str) -> np.ndarray:
        what = f"{where} a coordinate in the {side} of lanelet {name}"
        points = element.findall(f"{side}/point")
        return np.array([[number(point.findtext(axis), what) for axis in "xy"] for point in points])

    def neighbour(side: str) -> str | None:
        found = element.find(f"{side}[@drivingDir='same']")
        return None if found is None else found.get("ref")

    bounds = bound("leftBound"), bound("rightBound")
    successors = [successor.get("ref", "") for successor in element.findall("successor")]
    return Lanelet(name, *bounds, successors, neighbour("adjacentLeft"), neighbour("adjacentRight"))
