"""Lanelet2 maps in OpenStreetMap XML."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.trajectories.lanes import Lanelet, LaneMap
from trafficcli.data.trajectories.markup import number, read_xml
from trafficcli.errors import UserError

EQUATOR_RADIUS, FLATTENING = 6_378_137.0, 1 / 298.257223563
NOT_FOR_VEHICLES = ("walkway", "shared_walkway", "crosswalk", "bikelane", "bicycle_lane", "stairs")
JOINED_WITHIN = 0.5


def read_lanelet2(path: Path, origin: tuple[float, float] | None) -> LaneMap:
    """origin: the latitude and longitude of (0, 0); None for INTERACTION's own projection."""
    root, where = read_xml(path, "osm", "Lanelet2"), f"In {path.name},"
    nodes = {node.get("id"): node for node in root.findall("node")}
    ways = {way.get("id"): way for way in root.findall("way")}

    def bound(relation: Element, role: str) -> Array:
        member, name = relation.find(f"member[@role='{role}']"), relation.get("id")
        if member is None:
            raise UserError(f"{where} lanelet {name} has no {role} bound. Mend the map.")
        way = _referred(ways, member, f"{where} lanelet {name} refers to way")
        owner = f"{where} way {way.get('id')}"
        points = [_referred(nodes, nd, f"{owner} refers to node") for nd in way.findall("nd")]
        if len(points) < 2:
            raise UserError(f"{owner} has fewer than two nodes. Mend the map.")
        degrees = [
            [number(n.get(k), f"{where} the {k} of node {n.get('id')}") for k in ("lat", "lon")]
            for n in points
        ]
        return project(np.array(degrees), origin)

    lanelets = []
    for relation in root.findall("relation"):
        tags = {tag.get("k"): tag.get("v") for tag in relation.findall("tag")}
        used = relation.get("action") != "delete" and tags.get("subtype") not in NOT_FOR_VEHICLES
        if tags.get("type") == "lanelet" and used:
            left, right = _oriented(bound(relation, "left"), bound(relation, "right"))
            lanelets.append(Lanelet(name := relation.get("id", ""), left, right))
            if tags.get("one_way") in ("no", "false"):
                lanelets.append(Lanelet(f"{name} reversed", right[::-1], left[::-1]))
    if not lanelets:
        raise UserError(f"{path} has no lanelet for vehicles. Give a Lanelet2 map.")
    return LaneMap.of(connect(lanelets), path.name)


def project(degrees: Array, origin: tuple[float, float] | None) -> Array:
    """Latitudes and longitudes [point, 2] as metres east and north of the origin."""
    if origin is None:
        return _utm_zone_31(degrees) - _utm_zone_31(np.zeros((1, 2)))
    latitude, longitude = np.radians(np.vstack([origin, degrees])).T
    mercator = np.column_stack([longitude, np.arctanh(np.sin(latitude))])
    return EQUATOR_RADIUS * np.cos(latitude[0]) * (mercator[1:] - mercator[0])


def connect(lanelets: list[Lanelet]) -> list[Lanelet]:
    """Find successors, which begin where a lanelet ends, and neighbours, which share a bound."""
    corners = np.array([[lanelet.left[[0, -1]], lanelet.right[[0, -1]]] for lanelet in lanelets])

    def matching(candidates: Array, points: Array) -> list[str]:
        meets = np.linalg.norm(candidates - points, axis=2).max(axis=1) < JOINED_WITHIN
        return [lanelets[index].name for index in np.flatnonzero(meets)]

    return [
        replace(
            lanelet,
            successors=matching(corners[:, :, 0], ends[:, 1]),
            left_neighbour=next(iter(matching(corners[:, 1], ends[0])), None),
            right_neighbour=next(iter(matching(corners[:, 0], ends[1])), None),
        )
        for lanelet, ends in zip(lanelets, corners, strict=True)
    ]


def _referred(elements: dict[str | None, Element], reference: Element, who: str) -> Element:
    if (name := reference.get("ref")) not in elements:
        raise UserError(f"{who} {name}, which is absent. Mend the map.")
    return elements[name]


def _oriented(left: Array, right: Array) -> tuple[Array, Array]:
    """A way's direction means nothing: traffic runs so that the left bound is on its left."""
    ends = left[[0, -1]]
    as_given, crossed = (np.linalg.norm(ends - right[k], axis=1).sum() for k in ([0, -1], [-1, 0]))
    right = right if as_given <= crossed else right[::-1]
    x, y = np.concatenate([left, right[::-1]]).T
    clockwise = x @ np.roll(y, -1) < y @ np.roll(x, -1)
    return (left, right) if clockwise else (left[::-1], right[::-1])


def _utm_zone_31(degrees: Array) -> Array:
    """Krüger's series to second order, which is good to centimetres; without the false easting."""
    latitude, longitude = np.radians(degrees - [0, 3]).T
    n = FLATTENING / (2 - FLATTENING)
    eccentricity = 2 * np.sqrt(n) / (1 + n)
    sine = np.sin(latitude)
    conformal = np.sinh(np.arctanh(sine) - eccentricity * np.arctanh(eccentricity * sine))
    north = np.arctan2(conformal, np.cos(longitude))
    z = north + 1j * np.arctanh(np.sin(longitude) / np.hypot(1, conformal))
    z = z + (n / 2 - 2 * n**2 / 3) * np.sin(2 * z) + 13 * n**2 / 48 * np.sin(4 * z)
    return 0.9996 * EQUATOR_RADIUS / (1 + n) * (1 + n**2 / 4) * np.column_stack([z.imag, z.real])
