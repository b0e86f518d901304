"""The roads in a graph of sensors."""

import numpy as np

from trafficcli.data.layout import Layout

LEAST_SENSORS = 3


def roads_of(layout: Layout) -> list[list[str]]:
    """Sensors in the direction of travel, the longest road first. None is on two roads.

    Only edges that run one way count: the others join sensors that are merely near or alike.
    At a fork, the road follows the heavier edge, and the branch is a road of its own.
    """
    source, target, weight = layout.edges
    edges = set(zip(source, target, strict=True))
    onward: dict[int, list[int]] = {}
    for edge in np.argsort(np.negative(weight), kind="stable"):
        if (target[edge], source[edge]) not in edges:
            onward.setdefault(source[edge], []).append(target[edge])
    fed = {sensor for targets in onward.values() for sensor in targets}

    roads, taken = [], set[int]()
    # A ring has no first sensor, so any that is left over may begin a road.
    for start in sorted(onward, key=lambda sensor: (sensor in fed, sensor)):
        road, ahead = [], [start]
        while free := [sensor for sensor in ahead if sensor not in taken]:
            road.append(layout.sensors[free[0]])
            taken.add(free[0])
            ahead = onward.get(free[0], [])
        roads.append(road)
    return sorted((road for road in roads if len(road) >= LEAST_SENSORS), key=len, reverse=True)
