"""Ids, dates, encodings and benchmarks; graph, rain and track files; and showing the reading."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import trafficcli
from tests.support.counts import assert_holds, save, traffic_table
from tests.support.helpers import panel_of, read
from trafficcli.data.datasets.files import Files
from trafficcli.data.readers.side_files.graphs import attach_graph
from trafficcli.data.readers.side_files.weather import attach_rain
from trafficcli.data.trajectories.interaction import read_tracks
from trafficcli.data.trajectories.lanes import LaneMap
from trafficcli.errors import UserError

ROWS = traffic_table()
SITE = ROWS.query("site == 4017")
ONE = SITE.query("way == 0")
QUIET = {"mlflow.enabled": False, "report": False}


def long_table(names, header="time,sensor,flow", rows=SITE, **form):
    return save([header, *([r.time, names(r), r.flow] for r in rows.itertuples())], **form)


@pytest.mark.parametrize(("usual", "other"), [("101", "101.0"), ("Mill Road", "MILL  ROAD")])
def test_two_spellings_of_an_id_are_one_sensor(usual, other, caplog):
    panel = read(long_table(lambda r: "7" if r.way else other if r.time.day > 11 else usual))
    assert_holds(panel, SITE)
    assert usual in panel.sensors
    assert "are one sensor" in caplog.text


def test_ids_that_report_side_by_side_stay_apart():
    assert set(read(long_table(lambda r: ("a1", "A1")[r.way])).sensors) == {"a1", "A1"}


@pytest.mark.parametrize("style", ["%y-%m-%d", "%d-%m-%y", "%m-%d-%y"])
def test_a_short_year_is_where_it_leaves_no_gaps(style):
    rows = [f"{r.time:{style} %H:%M},{r.flow}" for r in ONE.itertuples()]
    assert_holds(read(save(["time,flow", *rows])), ONE)


@pytest.mark.parametrize(
    ("encoding", "header", "sensors"),
    [
        ("cp1251", "time,sensor,flow", ("Ленинский проспект", "Тверская улица")),
        ("koi8_r", "Время,Детектор,Интенсивность", ("Север", "Юг")),
        ("gb18030", "时间,检测器,交通量", ("北京东三环", "长安街")),
        ("cp932", "時刻,地点,交通量", ("駅前通り", "北一条")),
        ("cp949", "일자,지점,교통량", ("강남대로", "성산로")),
        ("cp1250", "Data,Stacja,Natężenie", ("Łódź", "Poznań")),
        ("cp1252", "time,sensor,flow", ("Königstraße", "Rue Général")),
    ],
    ids=lambda case: case if isinstance(case, str) and "," not in case else "",
)
def test_code_pages(encoding, header, sensors):
    panel = read(long_table(lambda r: sensors[r.way], header, encoding=encoding))
    assert set(panel.sensors) == set(sensors)


def test_accents_do_not_end_inspect_in_an_ascii_locale():
    path = long_table(lambda r: ("Süd", "Nord")[r.way])
    program = f"from trafficcli.cli import main; raise SystemExit(main(['inspect', 'data={path}']))"
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", program], env=ascii_only, capture_output=True)
    assert (done.returncode, rb"S\xfcd" in done.stdout) == (0, True), done.stderr


def test_names_in_a_script_without_a_font_cause_no_raw_warnings(traffic, recwarn):
    traffic("inspect", f"data={long_table(lambda r: ('东环', '西环')[r.way])}", "plot=p.png")
    assert Path("p.png").is_file()
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


def test_inspect_shows_cells_beside_what_they_became(traffic):
    rows = [f"{r.time:%d.%m.%Y},{r.time.hour + 1},{r.flow},dry" for r in ONE.itertuples()]
    printed = " ".join(traffic("inspect", f"data={save(['Tag,Stunde,Kfz,Wetter', *rows])}").split())
    assert f"line 2: Tag = '11.03.2024', Stunde = '1', Kfz = '{ONE.flow[0]}'" in printed
    assert f"from 2024-03-11 00:00:00: flow {ONE.flow[0]}" in printed
    assert "Unused 'Wetter'" in printed
    assert "dataset.stamp=end" in printed


def test_a_run_reads_tomorrows_file_as_it_read_its_own():
    def export(rows, name, speed):
        cells = (f"{r.time:%m/%d/%Y},{r.time.hour + 1},{speed(r)}" for r in rows.itertuples())
        return save(["Date,Hour,Speed", *cells], name)

    path = export(ONE, "train.csv", lambda r: f"{r.speed} km/h")
    run = trafficcli.train(path, model="persistence", horizon=1, overrides=QUIET)
    # Alone, half a day shows neither the order of 04/03 nor that the hours are ends.
    morning = traffic_table(start="2024-04-03", days=1).query("site == 4017 and way == 0")[:14]
    forecast = run.forecast(export(morning, "next.csv", lambda _: "50 mph"))
    assert forecast["time"].tolist() == [pd.Timestamp("2024-04-03 14:00")]
    assert forecast["median"].tolist() == pytest.approx([80.47], abs=1)


def test_each_sensor_is_converted_from_its_own_unit():
    rows = [[r.time, r.way, ("100 km/h", "50 mph")[r.way]] for r in SITE.itertuples()]
    panel = read(save(["time,sensor,speed", *rows]))
    assert panel.units == {"speed": "km/h"}
    assert panel.readings("speed")[-1] == pytest.approx([100, 80.4672])


def test_a_prefix_on_every_name_makes_no_sensors():
    names = ["begin", "end", "flow", "harmonicMeanSpeed", "id", "nVehContrib", "speed"]
    rows = [[60 * k, 60 * k + 60, 120, 10.5, "e1_0", 2, 11.25] for k in range(20)]
    panel = read(save([[f"interval_{name}" for name in names], *rows], delimiter=";"))
    assert (panel.sensors, panel.units["speed"]) == (("e1_0",), "m/s")
    assert (panel.readings("speed") == 11.25).all()


def test_a_note_in_a_folder_is_no_sensor():
    long_table(lambda r: f"s{r.way}", name="data/Readings.csv")
    note = "Travel time in seconds for 2 links from March 11, 2024 through March 13, 2024."
    save([note], "data/Contents.txt")
    assert read("data").sensors == ("s0", "s1")


def test_missing_pages_are_named(caplog):
    rows = [{"time": str(r.time), "volume": r.flow} for r in ONE.itertuples()]
    read(save([json.dumps({"Header": {"row_count": 72}, "Rows": rows[:50]})], "page1.json"))
    assert "50 of the 72 rows" in caplog.text


def test_ids_name_the_columns_of_an_array():
    np.savez("PEMS03.npz", data=np.arange(90.0).reshape(30, 3, 1))
    edges = save(["from,to,distance", "903,902,0.8", "902,901,0.5"], "edges.csv")
    ids = save(["901", "902", "903"], "ids.txt")
    panel = Files(path="PEMS03.npz", graph=edges, graph_ids=ids).load()
    assert panel.sensors == ("901", "902", "903")
    assert set(zip(panel.graph.source, panel.graph.target, strict=True)) == {(2, 1), (1, 0)}


def test_pemsd7_holds_speeds_on_weekdays():
    np.savez("PEMSD7M.npz", data=np.full((5 * 288, 2, 1), 61.5))
    panel = read("PEMSD7M.npz")
    assert panel.units == {"speed": "mph"}
    assert panel.times[::288].strftime("%Y-%m-%d")[[0, 4]].tolist() == ["2012-05-01", "2012-05-07"]


def test_flows_in_hdf5_keep_their_zeros_and_peaks():
    values = np.tile([[0.0, 650.0], [420.0, 12.0]], (10, 1))
    with h5py.File("his_flow.h5", "w") as file:
        file["t/block0_values"], file["t/block0_items"] = values, [1, 2]
        file["t/axis1"] = pd.date_range("2019-01-01", periods=20, freq="5min", unit="ns").asi8
    assert read("his_flow.h5").readings("flow").tolist() == values.tolist()


EDGES = ["s0,s1,0.4", "s1,s2,0.2", "s2,s0,0.9"]


def weights(rows, **form):
    graph = attach_graph(panel_of(np.ones((3, 3))), save(rows, **form), None).graph
    return dict(zip(zip(graph.source, graph.target, strict=True), graph.weight, strict=True))


@pytest.mark.parametrize(
    "rows",
    [
        ["from,to,km", *EDGES],
        ["from,to,distance", *EDGES, "Total,,1.5"],
        ["from,to,distance", EDGES[0], "S1,s2\xa0,0.2", EDGES[2]],
        [
            "Road links",
            "",
            "From;To;Length",
            *(e.replace(",", ";").replace(".", ",") for e in EDGES),
        ],
    ],
    ids=["km", "total", "spelling", "title"],
)
def test_edges_as_people_save_them(rows):
    found = weights(rows, encoding="cp1252")
    assert found == weights(["from,to,distance", *EDGES])
    assert found[1, 2] > found[0, 1] > found[2, 0]


def test_the_guess_about_edges_without_a_header_is_shown():
    panel = attach_graph(panel_of(np.ones((3, 3))), save(EDGES), None)
    assert "taken to be weights" in panel.notes[-1]


def test_a_graph_that_joins_nothing_is_named(caplog):
    assert weights(["from,distance", "s0,1200", "s1,850", "s2,2300"]) == {}
    assert "No edge in export.csv joins two sensors" in caplog.text


def test_a_matrix_with_other_ids_across_than_down_is_refused():
    with pytest.raises(UserError, match="has a row for x, but no column"):
        weights([",s0,s1,s2", "s0,0,1,0", "s1,1,0,1", "x,0,1,0"])


def test_rain_may_have_its_hours_across():
    path = save([["Date", *(f"{h}:00" for h in range(24))], ["2024-01-01", *range(24)]])
    panel = attach_rain(panel_of(np.ones((5, 1)), "1h"), path, "start", None)
    assert panel.covariates["rain"].tolist() == [0, 1, 2, 3, 4]


TRACK_HEADER = "track_id,timestamp_ms,agent_type,x,y"
POSITIONS = [f"{car},{100 * k},car,{1000 + k}.5,{car}.5" for car in (1, 2) for k in range(1, 20)]


@pytest.mark.parametrize(
    "rows",
    [
        [TRACK_HEADER, *POSITIONS, "Total,38000,,38399,76"],
        ["Junction survey,,,,", ",,,,", TRACK_HEADER, *POSITIONS],
        ["sep=,", TRACK_HEADER, *POSITIONS],
        [TRACK_HEADER, ",ms,,m,m", *POSITIONS],
        [TRACK_HEADER, *POSITIONS, "2,2000,car,n/a,2.5"],
        [TRACK_HEADER, *(row.replace(",1001.5", ',"1,001.5"') for row in POSITIONS)],
    ],
    ids=["total", "title", "sep", "units", "blank", "thousands"],
)
def test_tracks_as_people_save_them(rows):
    plain, found = (
        read_tracks(Path(save(own)), LaneMap.of([]))[0]
        for own in ([TRACK_HEADER, *POSITIONS], rows)
    )
    assert list(found.agents) == ["1", "2"]
    np.testing.assert_array_equal(found.positions, plain.positions)


@pytest.mark.parametrize(
    ("limit", "rows"),
    [
        ("unfolding", [["Date", *range(24)], *([f"2024-01-{d}", *range(24)] for d in (20, 21))]),
        ("vehicles", ["time,speed", *(f"2024-01-01 {h:02}:07:13,50" for h in range(24))]),
    ],
)
def test_a_shape_may_not_unfold_beyond_the_limit(limit, rows, monkeypatch):
    monkeypatch.setattr("trafficcli.data.readers.limits.check_size.__defaults__", (100,))
    with pytest.raises(UserError, match="the limit is 100"):
        read(save(rows), each_row="vehicle" if limit == "vehicles" else None)
