"""What the reader does where a file is ambiguous, broken or hostile."""

import gzip
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.support.helpers import panel_of, read
from trafficcli.data.cleaning.health import dead_sensors, stuck_sensors
from trafficcli.data.readers.side_files.graphs import attach_graph
from trafficcli.data.resampling import bridge_gaps
from trafficcli.errors import UserError

TIMES = pd.date_range("2024-05-01", periods=60, freq="5min")


def text(content, name="data.csv", **options):
    Path(name).write_text(content)
    return read(name, **options)


def table(header, cells, times=TIMES, delimiter=","):
    rows = (f"{time}{delimiter}{cells[k % len(cells)]}" for k, time in enumerate(times))
    return "\n".join([header, *rows]) + "\n"


def test_day_and_month_are_never_guessed():
    content = table("time,speed", ["50"], TIMES.strftime("%d/%m/%Y %H:%M"))
    with pytest.raises(UserError, match=r"dataset\.date_order=dmy"):
        text(content)
    assert text(content, date_order="dmy").times[0] == pd.Timestamp("2024-05-01")
    assert text(content, date_order="mdy").times[0] == pd.Timestamp("2024-01-05")
    text(content.replace("01/05", "14/05"), "later.csv")
    assert read(".").times[0] == pd.Timestamp("2024-05-01")


def test_a_mark_that_could_be_either_is_never_guessed():
    content = table("time;flow", ["1.234", "2.500"], delimiter=";")
    with pytest.raises(UserError, match=r"line 2.*dataset\.decimal"):
        text(content)
    assert text(content, decimal=",").values[0, 0, 0] == 1234
    assert text(content, decimal=".").values[0, 0, 0] == 1.234


@pytest.mark.parametrize(
    "stray", ["1970-01-01 00:00:00", "2099-01-01 00:00:00", "9999-12-31 00:00:00"]
)
def test_a_stray_stamp_is_named_and_left_out(stray):
    panel = text(table("time,speed", ["50"], [*TIMES[:9], stray, *TIMES[9:]]))
    assert panel.times.equals(TIMES)
    assert any(f"data.csv, line 11: {stray[:4]}" in note for note in panel.notes)


def test_a_bad_cell_is_named_and_a_bad_column_refused():
    content = table("time,speed", ["50"] * 4 + ["oops"] + ["50"] * 55)
    assert any("line 6: 'oops'" in note for note in text(content).notes)
    with pytest.raises(UserError, match=r"dataset\.missing"):
        text(table("time,speed", ["50", "51", "ERR"]))
    panel = text(table("time,speed", ["50", "0", "ERR"]), missing=["ERR", 0])
    np.testing.assert_array_equal(panel.values[:3, 0, 0], [50, np.nan, np.nan])


@pytest.mark.parametrize(
    "header",
    ["time,site,speed\n,,[mph]", "time,site,Avg mph\n,-,-", "Report,,\n,,\ntime,site,Avg mph"],
)
def test_titles_and_a_row_of_units_are_not_the_header(header):
    panel = text(table(header, ["a b,50", "a\xa0b ,５１"]))
    assert (panel.sensors, panel.units) == (("a b",), {"speed": "mph"})
    assert panel.values[:2].ravel().tolist() == [50, 51]


def test_a_lane_that_is_seldom_open_counts_when_it_is():
    rows = table("time,lane,flow", ["1,10", "2,20"], TIMES.repeat(2)).replace(
        f"{TIMES[2]},2,20\n", ""
    )
    flows = text(rows + f"{TIMES[1]},shoulder,5\n").readings("flow")[:3, 0]
    np.testing.assert_array_equal(flows, [30, 35, np.nan])


def test_unquoted_decimal_commas_are_refused():
    with pytest.raises(UserError, match="line 2 has 3 cells"):
        text(table("time,speed", ["50,5"]))


def test_a_last_line_that_was_cut_off_is_left_out():
    panel = text(table("time,speed,flow", ["105,30"]) + "2024-05-01 05:00:00,10")
    assert panel.times[-1] == TIMES[-1]


def test_clock_changes():
    utc = pd.date_range("2024-10-26 20:00", periods=48, freq="15min", tz="UTC")
    local = utc.tz_convert("Europe/Amsterdam")
    cells = [str(value) for value in range(48)]
    for times, zone in ((local, None), (utc, "Europe/Amsterdam")):
        assert text(table("time,speed", cells, times), timezone=zone).values.size == 48
    for times, follow in ((local.tz_localize(None), True), (local, False)):
        panel = text(table("time,speed", cells, times), clock_changes=follow)
        assert len(panel) == 44
        assert panel.values[panel.times.get_loc("2024-10-27 02:00"), 0, 0] == (16 + 20) / 2
    spring = pd.date_range("2024-03-31", periods=20, freq="15min", tz="Europe/Amsterdam")
    for times, missing in ((spring, 0), (spring.tz_localize(None), 4)):
        panel = bridge_gaps(text(table("time,speed", ["50"], times)))
        assert (panel.segments[-1], np.isnan(panel.values).sum()) == (0, missing)


def test_stamps_at_the_end_of_their_interval():
    assert text(table("Period End,speed", ["50"])).times[1] == TIMES[0]
    assert text(table("time,speed", ["50"]), stamp="end").times[1] == TIMES[0]
    assert text(table("time,speed", ["50"], TIMES + pd.Timedelta("299s"))).times.equals(TIMES)


def test_a_longer_interval_adds_counts_and_averages_the_rest():
    panel = text(table("time,speed,count", ["50,10", "60,20", "70,30"]), interval="15min")
    assert (panel.values[0, 0].tolist(), panel.units["flow"]) == ([60, 60], "veh/15min")


def test_rows_that_an_unknown_column_tells_apart_are_not_averaged():
    content = table("time,site,kind,flow", ["a,1,100", "a,2,7"], TIMES.repeat(2))
    with pytest.raises(UserError, match=r"dataset\.columns\.lane"):
        text(content)
    assert text(content, columns={"lane": "kind"}).values[0].tolist() == [[107]]
    assert text(content.replace("kind", "direction")).sensors == ("a-1", "a-2")


def test_columns_can_be_named_or_numbered():
    content = table("when,who,x,y", ["a,50,3"])
    with pytest.raises(UserError, match="Did you mean 'who'"):
        text(content, columns={"sensor": "whom"})
    panel = text(content, columns={"sensor": "who", "speed": "3", "flow": "Y"})
    assert (panel.sensors, panel.values[0].tolist()) == (("a",), [[50, 3]])


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def write_zip_bomb(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=6) as archive:
        archive.writestr("a.csv", bytes(70 * 2**20))


def write_far_corner(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(path)


ENTITIES = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a b="&y;"/>'
REFUSED = {
    "empty.csv": (lambda path: path.touch(), "is empty"),
    "header.csv": (lambda path: path.write_text("time,speed\n"), "no table"),
    "noise.csv": (
        lambda path: path.write_bytes(b"x" + np.random.default_rng(0).bytes(999)),
        "binary",
    ),
    "bomb.csv.gz": (lambda path: path.write_bytes(gzip.compress(bytes(2**20)) * 999), "unpacks to"),
    "bomb.zip": (write_zip_bomb, "unpacks to"),
    "cut.csv.gz": (
        lambda path: path.write_bytes(gzip.compress(b"time,speed" * 99)[:20]),
        "unpacked",
    ),
    "corner.xlsx": (write_far_corner, "limit"),
    "laughs.xml": (lambda path: path.write_text(ENTITIES), "entities"),
    "trap.pkl": (lambda path: path.write_bytes(pickle.dumps(Trap())), "pickle"),
    "trap.npz": (lambda path: np.savez(path, data=np.array([Trap()])), "cannot be read"),
    "cut.parquet": (lambda path: path.write_bytes(b"PAR1 and no more"), "cannot be read"),
    "deep.json": (lambda path: path.write_text("[" * 100_000), "cannot be read"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_broken_or_hostile_file_is_refused(name, traffic):
    write, message = REFUSED[name]
    write(Path(name))
    assert message in traffic("inspect", f"data={name}", status=2)
    assert not Path("sprung").exists()


def edges(content, name="graph.csv", ids=None):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    graph = attach_graph(panel_of(np.ones((2, 3))), name, ids).graph
    return {
        (int(a), int(b)): w
        for a, b, w in zip(graph.source, graph.target, graph.weight, strict=True)
    }


def test_graphs_are_joined_by_id_whatever_their_order():
    expected, ids = {(2, 0): 0.5, (0, 1): 0.25}, ["s2", "s0", "s1"]
    matrix = np.array([[0, 0.5, 0], [0, 0, 0.25], [0, 0, 0]], dtype=np.float32)
    Path("ids.txt").write_text("\n".join(ids))
    assert edges("Source;Target;Weight\ns2;s0;0,5\ns0;s1;0,25\n") == expected
    assert edges(pd.DataFrame(matrix, ids, ids).to_csv()) == expected
    assert edges(pd.DataFrame(matrix, ids, ids).to_csv(index=False)) == expected
    assert edges(pd.DataFrame(matrix).to_csv(index=False, header=False), ids="ids.txt") == expected
    for protocol in (0, 2, 4, 5):
        assert edges(pickle.dumps([ids, {}, matrix], protocol), "adj.pkl") == expected
    near_and_far = edges("s2,s0,100\ns0,s1,900\n")
    assert near_and_far[2, 0] > near_and_far[0, 1] > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,0\n0,0,1\n0,0,0\n", "no sensor ids"),
        ("from,to\na,b\n", "shares no sensor id"),
        ("words\n", "not a graph"),
        (pickle.dumps([[], {}, Trap()]), "Nothing in it was run"),
        (pickle.dumps(np.array([[Trap()]])), "Nothing in it was run"),
    ],
)
def test_a_graph_that_cannot_be_joined_is_refused(content, message):
    with pytest.raises(UserError, match=message):
        edges(content)
    assert not Path("sprung").exists()


def test_a_graph_follows_from_postmiles_or_coordinates():
    cells = ["a,3.0,S,50", "b,1.0,S,50", "c,2.0,S,50"]
    panel = text(table("time,station,postmile,direction,speed", cells, TIMES.repeat(3)))
    assert panel.sensors == ("a", "c", "b")
    np.testing.assert_allclose(np.diff(panel.positions), 1.609344)
    weights = edges("id,lat,lon\ns0,52.0,4.0\ns1,52.5,4.0\ns2,52.01,4.0\n")
    assert weights[0, 2] == weights[2, 0] > weights[0, 1]


def test_dead_and_stuck_sensors():
    values = np.random.default_rng(0).uniform(50, 60, (200, 4))
    values[:, 0], values[50:130, 1], values[50:100, 2] = np.nan, 55, 55
    assert dead_sensors(panel_of(values)).tolist() == [True, False, False, False]
    assert stuck_sensors(panel_of(values), "speed").tolist() == [False, True, False, False]
