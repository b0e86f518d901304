"""Small scenes, and files of them, for the trajectory tests."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from trafficcli.data.trajectories.cases import Cases, whole_cases
from trafficcli.data.trajectories.junction import simulate_junction
from trafficcli.data.trajectories.lanes import LaneMap

ORIGIN = (49.0, 8.4)
# Two lanes side by side heading east, and one after the right one. Way 11 runs backwards.
OSM = """<osm>
<node id="1" lat="49.00000" lon="8.4"/><node id="2" lat="49.00000" lon="8.4004"/>
<node id="3" lat="49.00003" lon="8.4"/><node id="4" lat="49.00003" lon="8.4004"/>
<node id="5" lat="49.00006" lon="8.4"/><node id="6" lat="49.00006" lon="8.4004"/>
<node id="7" lat="49.00000" lon="8.4006"/><node id="8" lat="49.00003" lon="8.4006"/>
<way id="10"><nd ref="1"/><nd ref="2"/></way><way id="11"><nd ref="4"/><nd ref="3"/></way>
<way id="12"><nd ref="5"/><nd ref="6"/></way><way id="13"><nd ref="2"/><nd ref="7"/></way>
<way id="14"><nd ref="4"/><nd ref="8"/></way>
<relation id="20"><member ref="11" role="left"/><member ref="10" role="right"/>
<tag k="type" v="lanelet"/></relation>
<relation id="21"><member ref="12" role="left"/><member ref="11" role="right"/>
<tag k="type" v="lanelet"/></relation>
<relation id="22"><member ref="14" role="left"/><member ref="13" role="right"/>
<tag k="type" v="lanelet"/></relation>
</osm>"""


@cache
def recordings(count=3, seconds=12):
    return simulate_junction(count, seconds, seed=0)


def cases_of(*scenes, stride=10):
    return Cases.join([batch for scene in scenes for batch in whole_cases(scene, stride)])


def moved(recording, angle, shift):
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    lanelets = [
        replace(own, left=own.left @ rotation + shift, right=own.right @ rotation + shift)
        for own in recording.lanes.lanelets
    ]
    positions = recording.positions @ rotation + shift
    return replace(recording, lanes=LaneMap.of(lanelets), positions=positions)


def track_table(recording):
    agent, step = np.nonzero(~np.isnan(recording.positions[..., 0]))
    x, y = recording.positions[agent, step].T
    columns = {"track_id": agent, "timestamp_ms": 100 * step, "agent_type": "car", "x": x, "y": y}
    return pd.DataFrame(columns)
