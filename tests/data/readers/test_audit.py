"""Files that would be misread are refused or doubted, and a refusal's commands work."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trafficcli
from tests.support.counts import assert_holds, save, traffic_table
from tests.support.helpers import read
from trafficcli.data.readers import account as fates
from trafficcli.data.readers.check.series import totals_among
from trafficcli.errors import UserError
from trafficcli.notices import collecting

ROWS = traffic_table()
ONE = ROWS.query("site == 4017 and way == 0")
NORTH = ROWS.query("way == 0")


def lines(header, row, rows=ONE, name="export.csv"):
    return save([*filter(None, [header]), *(row.format(r=r) for r in rows.itertuples())], name)


def codes_of(path, **options):
    with collecting() as notices:
        read(path, **options)
    return {notice.code for notice in notices}


def refusal_of(path, **options):
    with pytest.raises(UserError) as refused:
        read(path, **options)
    return str(refused.value)


def commands_in(refusal):
    return [line for line in refusal.splitlines() if line.startswith("traffic inspect")]


MORE = ROWS.assign(
    running=ROWS.groupby(["site", "way"]).flow.cumsum(),
    other=np.random.default_rng(1).poisson(1.2 * ROWS.flow),
    late=ROWS.time + pd.Timedelta("12h"),
    rate=ROWS.flow * 100,
    few=(ROWS.trucks // 8).replace(0, None).fillna(""),
    mm=(ROWS.speed * 278).round() * (ROWS.cars % 2) + ROWS.speed,
    quarter=ROWS.time.min() + (ROWS.time - ROWS.time.min()) / 4,
).query("way == 0")


@pytest.mark.parametrize(
    ("header", "row", "code"),
    [
        ("time,site,count", "{r.time},{r.site},{r.running}", "not_a_sensor"),
        ("time,site,count", "{r.time},{r.site},1", "not_a_sensor"),
        ("time,site,count,xq", "{r.time},{r.site},{r.flow},{r.other}", "unused_column"),
        ("time,site,speed,countedcars", "{r.time},{r.site},{r.speed},{r.flow}", "unused_column"),
        ("time,site,count", "{r.late},{r.site},{r.flow}", "odd_times"),
        ("time,site,count", "{r.quarter},{r.site},{r.rate}", "odd_values"),
        ("time,site,speed", "{r.time},{r.site},{r.mm}", "odd_values"),
        ("time,site,speed (m/s)", "{r.time},{r.site},{r.speed}", "odd_values"),
        ("time,site,count", "{r.time},{r.site},{r.few}", "blanks_may_be_zeros"),
    ],
)
def test_a_doubt_is_a_notice(header, row, code):
    assert codes_of(lines(header, row, MORE)) == {code}


def test_classes_by_any_name_are_doubted_as_sensors():
    rows = pd.concat(
        [NORTH.assign(paid="tag", n=NORTH.cars), NORTH.assign(paid="cash", n=NORTH.trucks)]
    )
    long = lines("time,site,paid,count", "{r.time},{r.site},{r.paid},{r.n}", rows)
    assert codes_of(long) == {"not_a_sensor"}
    rare = ONE.assign(few=ONE.trucks // 3, rest=ONE.trucks - ONE.trucks // 3)
    wide = lines("time,PW,LW,MR,Total", "{r.time},{r.cars},{r.rest},{r.few},{r.flow}", rare)
    assert codes_of(wide) == {"not_a_sensor"}


@pytest.mark.parametrize(
    ("header", "row", "code"),
    [
        (
            "time,K1_anz,K1_bel,K2_anz,K2_bel",
            "{r.flow},{r.trucks},{r.flow}0,{r.flow}",
            "not_a_sensor",
        ),
        ("time,D1Z,D1B", "{r.flow},{r.trucks}", "not_a_sensor"),
        ("time,Elm,Elm x", "{r.flow},{r.mark}", "not_a_sensor"),
        ("time,kohde,count", "{r.place},{r.flow}", "unused_column"),
    ],
)
def test_columns_of_another_meaning_are_doubted(header, row, code):
    rows = ONE.assign(mark=ONE.cars % 4, place=np.where(ONE.time.dt.day < 13, "Elm", "Oak"))
    assert codes_of(lines(header, "{r.time}," + row, rows)) == {code}


def test_a_sound_file_has_no_notice():
    assert not codes_of(
        lines("time,site,count,speed", "{r.time},{r.site},{r.flow},{r.speed}", NORTH)
    )


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time,site,count", "{r.time},{r.site},", "Every reading is missing"),
        ("time,site,speed", "{r.time},{r.site},{r.trucks}", "falls at night"),
        ("time,site,count", "{r.time},S{r.Index},{r.flow}", "no time series"),
        ("time,count", "{r.time},{r.flow}", "several values for one time"),
    ],
)
def test_nonsense_is_refused_unless_the_user_insists(header, row, cause):
    path = lines(header, row, NORTH)
    assert cause in refusal_of(path, interval="1h")
    with collecting() as notices:
        read(path, interval="1h", insist=True)
    assert any(cause in notice.text for notice in notices)


def test_even_a_short_file_may_not_average_its_sensors():
    assert "several values" in refusal_of(lines("time,count", "{r.time},{r.flow}", NORTH[:12]))


def test_a_total_is_not_added_to_its_parts():
    path = lines("time,a,b,ab", "{r.time},{r.cars},{r.trucks},{r.flow}", ONE)
    assert read(path, add_up=["a", "b", "ab"]).readings("flow")[:, 0].tolist() == ONE.flow.tolist()
    table = pd.concat(
        NORTH.assign(lane=lane, count=NORTH[name])
        for lane, name in enumerate(["cars", "trucks", "flow"], 1)
    )
    path = lines("time,site,lane,count", "{r.time},{r.site},{r.lane},{r.count}", table)
    assert "is the sum of other lanes" in refusal_of(path)


@given(st.integers(0, 99), st.integers(2, 6), st.booleans())
def test_a_total_is_found_on_either_side_of_its_parts(seed, parts, comes_first):
    flows = np.random.default_rng(seed).poisson(40, (50, 12)).astype(float)
    assert not totals_among(flows).any()
    total = 2 if comes_first else 3 + parts
    flows[:, total] = flows[:, 3 : 3 + parts].sum(axis=1)
    assert np.flatnonzero(totals_among(flows)).tolist() == [total]


def test_every_cell_is_accounted_for():
    rows = [f"{r.time},{r.site},{r.flow},{r.cars},{r.trucks},dry" for r in NORTH.itertuples()]
    reading = read(
        save(["Limit,80", "time,site,total,cars,trucks,sky", *rows]), only=["site", "4017"]
    ).reading
    count = len(NORTH)
    assert +reading.cells == {
        fates.READING: count // 2,
        fates.UNWANTED: count // 2,
        fates.PART: count,
        fates.LABEL: 2 * count,
        fates.UNUSED: 2 * count,
        fates.OUTSIDE: 1,
    }
    assert reading.unused == ["cars", "trucks", "sky"]


def test_a_file_that_cannot_be_read_is_named_and_a_readme_is_no_loss():
    lines("time,count", "{r.time},{r.flow}", name="export/a.csv")
    save(["Counts of the harbour road."], "export/readme.txt")
    assert not codes_of("export")
    Path("export/b.csv").touch()
    assert codes_of("export") == {"table_passed_over"}
    assert read("export").reading.passed_over == ["b.csv", "readme.txt"]


POLLED = NORTH.assign(
    time=NORTH.time + pd.to_timedelta(np.random.default_rng(2).integers(0, 59, len(NORTH)), "min"),
    minutes=(1200 / NORTH.speed).round(1),
)
CLASSES = pd.concat(
    NORTH.assign(kind=kind, flow=flow, seconds=np.where(flow > 0, 9000 // NORTH.speed * kind, 0))
    for kind, flow in ((1, NORTH.cars), (2, NORTH.trucks), (3, NORTH.trucks * 0))
)


@pytest.mark.parametrize(
    ("header", "row", "rows", "variable", "expected"),
    [
        ("", "{r.Index}:9,{r.site},-1,{r.time},{r.flow},1", NORTH, "flow", NORTH.flow),
        ("time,site,xq,ja", "{r.time},{r.site},{r.flow},{r.speed}", NORTH, "speed", NORTH.speed),
        (
            "time,route,duration,km2",
            "{r.time},R{r.site},{r.minutes},9",
            POLLED,
            "journey_time",
            POLLED.minutes,
        ),
        (
            "time,site,count tag,count cash",
            "{r.time},{r.site},{r.cars},{r.trucks}",
            NORTH,
            "flow",
            NORTH.flow,
        ),
        ("", "{r.time},G{r.site},{r.kind},{r.seconds},{r.flow}", CLASSES, "flow", NORTH.flow),
    ],
)
def test_the_first_command_of_a_refusal_reads_the_file(
    traffic, header, row, rows, variable, expected
):
    path = lines(header, row, rows, "it's here.csv")
    commands = commands_in(traffic("inspect", f"data={path}", status=2))
    assert 1 <= len(commands) <= 3
    traffic(*shlex.split(commands[0])[1:], "save=tidy.csv")
    assert pd.read_csv("tidy.csv").filter(like=variable).iloc[:, 0].tolist() == expected.tolist()


def test_a_command_keeps_the_keys_of_the_user_and_a_table_gets_overrides():
    path = lines("", "{r.time},{r.site},{r.flow},1", NORTH)
    assert "dataset.stamp=end dataset.columns.flow=3" in refusal_of(path, stamp="end")
    with pytest.raises(UserError, match=r"overrides=\{.*'dataset.variable': 'speed'"):
        trafficcli.inspect(ONE.set_index("time")[["speed"]].round().set_axis(["A7"], axis=1))


def test_without_a_command_the_kind_of_file_and_the_tidy_form_are_shown():
    refusal = refusal_of(save([f"3020001{day:02}00120034005600780090" for day in range(1, 30)]))
    assert not commands_in(refusal)
    assert "fixed-width" in refusal
    assert "time,sensor,speed (km/h),flow (veh)" in refusal


def test_the_audit_settles_a_question_that_has_one_sound_answer():
    path = lines("time,A_n,A_x,B_n,B_x", "{r.time},{r.flow},0,{r.cars},0")
    panel = read(path)
    assert (panel.sensors, panel.readings("flow")[:, 0].tolist()) == (("A", "B"), ONE.flow.tolist())
    assert "only" in panel.notes[0]


def test_flags_are_no_sensors_and_a_sensor_may_be_called_route():
    path = lines("time,route,ring,ring-status", "{r.time},{r.flow},{r.cars},0")
    assert read(path).sensors == ("route", "ring")


def test_files_with_one_header_get_one_reading_whatever_their_zeros():
    both = ROWS.assign(id=ROWS.site.map("{:06}".format))
    first_day = both.time < "2024-03-12"
    lines(
        "time,site,direction,count", "{r.time},{r.id},{r.way},{r.flow}", both[~first_day], "x/b.csv"
    )
    one_way = both[first_day & (both.way == 0)]
    lines("time,site,direction,count", "{r.time},{r.site},{r.way},{r.flow}", one_way, "x/a.csv")
    panel = read("x")
    assert len(panel.sensors) == 4
    assert np.nansum(panel.values) == both[~first_day].flow.sum() + one_way.flow.sum()


def test_journey_times_of_classes_are_weighted_by_their_flows():
    header, row = (
        "time,site,class,travel time,count",
        "{r.time},{r.site},{r.kind},{r.seconds},{r.flow}",
    )
    panel = read(lines(header, row, CLASSES))
    expected = 9000 // NORTH.speed * (NORTH.cars + 2 * NORTH.trucks) / NORTH.flow
    assert panel.readings("journey_time").ravel() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("header", ["unique_id,ds,y", "item_id,timestamp,target"])
def test_the_columns_of_other_forecasting_libraries(header):
    panel = read(lines(header, "{r.site},{r.time},{r.flow}", NORTH))
    assert panel.sensors == ("4017", "4230")
    assert_holds(panel, NORTH)
