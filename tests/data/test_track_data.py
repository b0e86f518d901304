from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Polygon

from tests.support.helpers import spec_of
from tests.support.tracks import ORIGIN, OSM, cases_of, recordings, track_table
from trafficcli.data.trajectories import lanes
from trafficcli.data.trajectories.cases import cases_at
from trafficcli.data.trajectories.commonroad import read_commonroad
from trafficcli.data.trajectories.datasets import Junction, TrackFiles
from trafficcli.data.trajectories.lanelet2 import project, read_lanelet2
from trafficcli.errors import UserError

COMMONROAD = """<commonRoad timeStepSize="0.2"><lanelet id="1">
<leftBound><point><x>0</x><y>2</y></point><point><x>9</x><y>2</y></point></leftBound>
<rightBound><point><x>0</x><y>-2</y></point><point><x>9</x><y>-2</y></point></rightBound>
</lanelet><dynamicObstacle id="7"><type>car</type>
<initialState><position><point><x>1</x><y>0</y></point></position><time><exact>0</exact></time>
</initialState><trajectory><state><position><point><x>3</x><y>0</y></point></position>
<time><exact>1</exact></time></state></trajectory></dynamicObstacle></commonRoad>"""


def saved(name, text):
    Path(name).write_text(text)
    return Path(name)


def test_a_lanelet2_map_gets_its_direction_and_connections_from_its_bounds():
    road = read_lanelet2(saved("m.osm", OSM), ORIGIN)
    assert (np.diff(road.centres[..., 0]) > 0).all()
    # 0.0004° of longitude at 49° north is 29.2 m, which makes two pieces.
    np.testing.assert_allclose(road.centres[1, -1], [29.2, 1.67], atol=0.05)
    assert road.relations[0].tolist() == [lanes.SAME, lanes.AHEAD, lanes.LEFT, 0, lanes.AHEAD + 1]
    assert (road.relations[2, 0], road.relations[4, 1]) == (lanes.RIGHT, lanes.BEHIND)


def test_interaction_coordinates_are_utm_zone_31():
    # (0°, 0°) lies at easting 166,021.44; (45° N, 3° E) at 500,000 and northing 4,982,950.40.
    expected = [[500_000 - 166_021.44, 4_982_950.40]]
    np.testing.assert_allclose(project(np.array([[45.0, 3.0]]), None), expected, atol=0.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<nd ref="7"/>', '<nd ref="70"/>', "way 13 refers to node 70"),
        ('<nd ref="7"/>', "", "way 13 has fewer than two nodes"),
        ('ref="14"', 'ref="41"', "lanelet 22 refers to way 41"),
        ('<member ref="12" role="left"/>', "", "lanelet 21 has no left bound"),
        ('id="8" lat="49.00003"', 'id="8" lat="north"', "the lat of node 8 is 'north'"),
        ("</osm>", "", "cannot be read as XML"),
        ("<osm>", '<!DOCTYPE osm [<!ENTITY a "b">]><osm>', "cannot be read as XML"),
    ],
)
def test_a_broken_lanelet2_map_names_the_element(old, new, message):
    with pytest.raises(UserError, match=message):
        read_lanelet2(saved("m.osm", OSM.replace(old, new)), ORIGIN)


def test_commonroad_is_brought_to_ten_hertz():
    recording = read_commonroad(saved("DEU_Town-1_1_T-1.xml", COMMONROAD))
    assert (recording.site, recording.agents.tolist()) == ("Town", ["7"])
    np.testing.assert_allclose(recording.positions[0, :, 0], [1, 2, 3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</lanelet>", '<successor ref="5"/></lanelet>', "lanelet 1 refers to lanelet 5"),
        ("<point><x>9</x><y>2</y></point>", "", "lanelet 1 has a bound of fewer than two"),
        ("<x>3</x>", "", "position/point/x of obstacle 7 is absent"),
    ],
)
def test_a_broken_commonroad_file_names_the_element(old, new, message):
    with pytest.raises(UserError, match=message):
        read_commonroad(saved("a.xml", COMMONROAD.replace(old, new)))


@pytest.mark.parametrize("saving", [{}, {"sep": ";", "decimal": ","}, {"encoding": "utf-16"}])
def test_track_files_read_alike_however_they_were_saved(saving):
    table = track_table(recordings()[0])
    messy = pd.concat([table, table[:9]]).sample(frac=1, random_state=0)
    messy.rename(columns=str.upper).to_csv("tracks.csv", index=False, **saving)
    (recording,) = TrackFiles(path="tracks.csv").load()
    expected = recordings()[0].positions[
        recording.agents.astype(int), round(10 * recording.start) :
    ]
    np.testing.assert_allclose(recording.positions, expected, atol=1e-9)


def test_each_case_id_is_a_recording_and_the_map_is_found_by_name():
    Path("train").mkdir()
    Path("maps").mkdir()
    saved("maps/DR_Road.osm", OSM)
    parts = [track_table(own).assign(case_id=float(k)) for k, own in enumerate(recordings())]
    pd.concat(parts).to_csv("train/DR_Road_train.csv", index=False)
    found = TrackFiles(path="train", origin=ORIGIN).load()
    assert [own.name for own in found] == [f"DR_Road_train/{k}" for k in range(3)]
    assert (found[0].site, len(found[0].lanes.lanelets)) == ("DR_Road", 3)


def test_a_bad_cell_is_named_by_its_line():
    saved("t.csv", "track_id,timestamp_ms,x,y\n1,0,0,0\n1,100,far,0\n")
    with pytest.raises(UserError, match="line 3: 'far' in 'x' is not a number"):
        TrackFiles(path="t.csv").load()


def test_cases_are_in_the_targets_frame_and_map_back():
    recording = recordings()[1]
    cases = cases_of(recording)
    assert not cases.agents[:, 0, -1].any()
    assert (cases.velocity()[:, 0] > 5 * np.abs(cases.velocity()[:, 1])).all()
    agent, step = cases.vehicle.astype(int), np.round(10 * cases.seconds).astype(int)
    ends = cases.on_map(cases.future)[:, -1]
    np.testing.assert_allclose(ends, recording.positions[agent, step + 30], atol=1e-4)


def test_only_the_future_of_a_case_depends_on_later_frames():
    recording, at = recordings()[0], (np.array([0, 1]), np.array([50, 50]))
    whole = cases_at(recording, *at)
    cut = cases_at(replace(recording, positions=recording.positions[:, :51]), *at)
    for name in set(vars(whole)) - {"future"}:
        np.testing.assert_array_equal(vars(whole)[name], vars(cut)[name])


def test_recordings_go_whole_to_one_part_and_unseen_sites_to_the_test():
    scenes = [*recordings(5, 5), replace(recordings()[0], name="far", site="elsewhere")]
    parts = Junction(unseen_sites=["elsewhere"]).divide(scenes)
    names = {part: [own.name for own in chosen] for part, chosen in parts.items()}
    assert names == {"train": ["000", "001", "002"], "validation": ["003"], "test": ["004", "far"]}


@pytest.mark.parametrize(("name", "sites"), [("ngsim", "Lanker Peach US101"), ("taf_bw", "k729")])
def test_real_vehicles_drive_on_the_parsed_lanes(real_data, name, sites):
    scenes = spec_of("model=kinematic", f"dataset={name}").dataset.read()
    for site in sites.split():
        on_lane = []
        for scene in (own for own in scenes if own.site == site):
            points = scene.positions[scene.is_vehicle].reshape(-1, 2)
            points = points[~np.isnan(points[:, 0])]
            inside = [Polygon(own.outline).contains_points(points) for own in scene.lanes.lanelets]
            on_lane.append(np.any(inside, axis=0))
        assert np.concatenate(on_lane).mean() >= 0.95, site
