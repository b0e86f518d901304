"""Each shape of table, each way to spell a time, and totals beside their parts."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.support.counts import assert_holds, days_of, save, traffic_table
from tests.support.helpers import read
from trafficcli.errors import UserError

ROWS = traffic_table()
SITE = ROWS.query("site == 4017")
ONE = SITE.query("way == 0")
BOTH = ("flow", "speed")


def lines(header, row, rows=ROWS):
    """A file with a line for each row, from a template in which `r` is the row."""
    return save([header, *(row.format(r=r) for r in rows.itertuples())])


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("export.xlsx")
    return "export.xlsx"


def noted(panel, text):
    return any(text in note for note in panel.notes)


@pytest.mark.parametrize(
    "label",
    [
        lambda h: f"HOR{h + 1}",
        lambda h: f"{h}:00",
        lambda h: f"{h + 1}",
        lambda h: f"{h:02}00",
        lambda h: f"{h:02}-{h + 1:02}",
        lambda h: f"{(h - 1) % 12 + 1}-{h % 12 + 1} {'AP'[(h + 1) % 24 > 11]}M",
        lambda h: f"{(h - 1) % 12 + 1}{'ap'[h > 11]}m",
        lambda h: f"{h}시",
        lambda h: f"traffic_volume_counted_after_{h:02}00_to_{h + 1:02}00",
    ],
    ids=lambda label: ascii(label(7)),
)
def test_hours_across(label):
    rows = [[site, "NS"[way], day.date(), *q, sum(q)] for site, way, day, q in days_of(ROWS)]
    header = ["Station", "Dir", "Date", *map(label, range(24)), "Total"]
    assert_holds(read(save([header, *rows])), ROWS)


@pytest.mark.parametrize("marks", [("AM", "PM"), ("1", "2")])
def test_half_days_on_two_rows(marks):
    rows = [
        [site + way, day.date(), mark, *q[12 * half : 12 * half + 12]]
        for site, way, day, q in days_of(ROWS)
        for half, mark in enumerate(marks)
    ]
    header = ["Station", "Date", "Half", *(f"HOR{hour}" for hour in range(1, 13))]
    assert_holds(read(save([header, *rows])), ROWS)


def test_a_sheet_for_each_variable_with_dates_across():
    def sheet(variable):
        days = list(days_of(ONE, variable))
        hours = [[f"{hour}:00", *(day[3][hour] for day in days)] for hour in range(24)]
        return [["Station: A7"], ["Time", *(day[2] for day in days)], *hours]

    summary = [["Date", "Volume"], *([day, sum(q)] for *_, day, q in days_of(ONE))]
    panel = read(workbook({"Summary": summary, "Volume": sheet("flow"), "Speed": sheet("speed")}))
    assert_holds(panel, ONE, BOTH)
    assert panel.sensors == ("A7",)


def test_a_sheet_for_each_direction_with_a_block_a_day():
    def sheet(way):
        for day, own in SITE[SITE.way == way].groupby(SITE.time.dt.date):
            yield from (
                [f"{day:%A, %d %B %Y}"],
                ["Time", "Total", "Vbin 0 50", "Vbin 50 99", "Mean"],
            )
            for r in own.itertuples():
                yield [f"{r.time:%H%M}", r.flow, r.trucks, r.cars, r.speed]
            yield from (["00-00", own.flow.sum(), 0, 0, 70], [])

    panel = read(workbook({"Eastbound": sheet(0), "Westbound": sheet(1)}))
    assert_holds(panel, SITE, BOTH)
    assert panel.sensors == ("Eastbound", "Westbound")


def test_a_block_that_reads_alike_in_both_orders_settles_nothing():
    rows = traffic_table(start="2023-12-10").query("site == 4017 and way == 0")
    for day, own in rows.groupby(rows.time.dt.date):
        hours = [[f"{r.time:%H:%M}", r.flow] for r in own.itertuples()]
        save([f"Date: {day:%m/%d/%Y}", "Time,Volume", *hours], f"days/{day.day}.csv")
    assert_holds(read("days"), rows)


def test_repeated_groups_with_the_sensor_in_a_cell():
    rows = [
        [time, *(cell for r in own.itertuples() for cell in (r.site + r.way, r.flow, r.speed))]
        for time, own in ROWS.groupby("time")
    ]
    assert_holds(read(save([["Time", *["Detector", "Vol", "Speed"] * 4], *rows])), ROWS, BOTH)


def test_nested_json_with_a_list_for_each_sensor():
    stations = [
        {
            "station": {"id": int(site + way)},
            "readings": [
                {"from": str(r.time), "total": {"volume": r.flow}, "speed": r.speed}
                for r in own.itertuples()
            ],
        }
        for (site, way), own in ROWS.groupby(["site", "way"])
    ]
    assert_holds(read(save([json.dumps({"data": stations})], "export.json")), ROWS, BOTH)


def vehicles():
    rng = np.random.default_rng(0)
    seconds = pd.to_timedelta(np.sort(rng.integers(0, 3 * 3600, 600)), "s")
    return pd.Series(rng.integers(25, 70, 600), pd.Timestamp("2024-03-14 06:00") + seconds)


@pytest.mark.parametrize("header", ["Time;Class;Speed;Direction", None])
def test_single_vehicles_are_counted(header):
    speeds = vehicles()
    rows = [[f"{time:%d.%m.%Y %X}", v % 3, f"{v:03}", 1] for time, v in speeds.items()]
    panel = read(save([header, *rows] if header else rows, delimiter=";"))
    assert panel.readings("flow")[:, 0].tolist() == speeds.resample("15min").count().tolist()
    assert panel.readings("speed")[:, 0] == pytest.approx(speeds.resample("15min").mean())


def test_vehicles_with_two_columns_like_speeds_are_only_counted():
    panel = read(save([[time, v, v + v % 7] for time, v in vehicles().items()]))
    assert (panel.variables, panel.readings("flow").sum()) == (("flow",), 600)
    assert noted(panel, "dataset.columns.speed")


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Jahr,Monat,Tag,Stunde", lambda t: f"{t.year},{t.month},{t.day},{t.hour + 1}"),
        ("Datum,Stunde", lambda t: f"{t:%y%m%d},{t.hour + 1:02}"),
        ("Date,Hour", lambda t: f"{t:%d/%m/%Y},{t.hour}-{t.hour + 1}"),
        ("Date,Hour ending", lambda t: f"{t:%m/%d/%Y},{t.hour + 1}:00"),
        ("count_date,hour", lambda t: f"{t:%Y%m%d},{t.hour}"),
        ("Date,Hour,AM/PM", lambda t: f"{t:%y-%m-%d,%I,%p}"),
        ("Date", lambda t: f"{t.day} mars {t.year} {t.hour}h00"),
        ("Fecha", lambda t: f"{t.day} de marzo de {t.year} {t:%H:%M}"),
        ("End_Time", lambda t: f"{t + pd.Timedelta('1h'):%Y%m%d%H%M%S}"),
        ("Start,End", lambda t: f"{t},{t + pd.Timedelta('1h')}"),
        ("Period", lambda t: f"{t:%Y-%m-%d %H:%M} - {t + pd.Timedelta('1h'):%Y-%m-%d %H:%M}"),
        ("Year,Day of year,Hour", lambda t: f"{t.year},{t.day_of_year},{t.hour}"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_time_from_its_parts(header, time):
    rows = [f"{time(r.time)},{r.flow}" for r in ONE.itertuples()]
    assert_holds(read(save([f"{header},Volume", *rows])), ONE)


def test_a_date_that_cannot_be_read_is_not_replaced_by_1970():
    with pytest.raises(UserError, match=r"no date can be made of 'Date'.*dataset\.columns\.time"):
        read(lines("Date,Time,Volume", "W11-{r.time.day},{r.time:%H:%M},{r.flow}", ONE))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id,time,site,dir,volume", "{r.Index},{r.time},{r.site},{r.way},{r.flow}"),
        ("time,site,approach,volume", "{r.time},{r.site},{r.way},{r.flow}"),
        ("time,site,arm,count", "{r.time},{r.site},A{r.way},{r.flow}"),
        ("time,cosit,channel,count", "{r.time},{r.site},{r.way},{r.flow}"),
        ("time,MSID,ZSID,Richtung,Anzahl", "{r.time},M{r.site}{r.way},{r.site},{r.way},{r.flow}"),
        ("time,site,dir,cars,hgv,all", "{r.time},{r.site},{r.way},{r.cars},{r.trucks},{r.flow}"),
        ("time,site,dir,cars,trucks", "{r.time},{r.site},{r.way},{r.cars},{r.trucks}"),
        ("time,site,dir,lane 1,lane 2", "{r.time},{r.site},{r.way},{r.cars},{r.trucks}"),
        ("time,site,dir,vol,hgv vol", "{r.time},{r.site},{r.way},{r.flow},{r.trucks}"),
        ("time,site,dir,pct heavy,total", "{r.time},{r.site},{r.way},12,{r.flow}"),
    ],
    ids=lambda case: case if "{" not in case else "",
)
def test_sensors_and_their_totals(header, row):
    assert_holds(read(lines(header, row)), ROWS)


@pytest.mark.parametrize("names", ["North,South,Total", "NB,SB,Both", "A,B,A+B", "R1,R2,Sum"])
def test_a_column_that_sums_the_others_is_no_sensor(names):
    rows = [[time, *own.flow, own.flow.sum()] for time, own in SITE.groupby("time")]
    assert_holds(read(save([f"time,{names}", *rows])), SITE)


@pytest.mark.parametrize("total", ["All vehicles", "0"])
def test_rows_of_classes_are_not_added_to_their_total(total):
    rows = [
        [r.time, kind, q]
        for r in ONE.itertuples()
        for kind, q in (("1", r.cars), ("2", r.trucks), (total, r.flow))
    ]
    assert_holds(read(save(["time,class,count", *rows])), ONE)


def test_the_mode_and_a_percentile_are_named():
    header = "time,Pedestrian Total,Bike Total,Car Total,Speed V85 km/h"
    panel = read(lines(header, "{r.time},3,{r.trucks},{r.flow},{r.speed}", ONE))
    assert_holds(panel, ONE, BOTH)
    assert noted(panel, "one mode only, 'Car Total'")
    assert noted(panel, "a percentile and not a mean")


def test_whole_numbers_without_a_name_are_not_taken_for_speeds():
    path = lines("time,A7", "{r.time},{r.speed:.0f}", ONE)
    with pytest.raises(UserError, match=r"dataset\.variable=speed"):
        read(path)
    assert read(path, variable="speed").variables == ("speed",)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,speed", "{r.time},{r.speed} mph"),
        ("time,speed,unit", "{r.time},{r.speed},mph"),
        ("time,value,unit", "{r.time},{r.speed},mph"),
        ("Average speed in mph\n\ntime,A7", "{r.time},{r.speed}"),
        ("time,speed\n,mph", "{r.time},{r.speed}"),
    ],
    ids=["cells", "column", "column alone", "title", "row of units"],
)
def test_the_unit_is_found_wherever_it_stands(header, row):
    panel = read(lines(header, row, ONE))
    assert_holds(panel, ONE, ("speed",))
    assert panel.units == {"speed": "mph"}


@pytest.mark.parametrize(
    ("header", "row"), [("time,speed (knots)", "{r.speed}"), ("time,speed,unit", "{r.speed},ft/s")]
)
def test_a_unit_that_cannot_be_converted_is_not_dropped_in_silence(header, row):
    assert noted(read(lines(header, "{r.time}," + row, ONE)), "cannot be converted")


@pytest.mark.parametrize("header", ["sensor", "note"])
def test_a_lack_of_sensor_ids_is_named(header):
    with pytest.raises(UserError, match="No column tells such rows apart"):
        read(lines(f"time,{header},speed", "{r.time},,{r.speed}"))


def hours_down(rows, titles, label):
    days = list(days_of(rows))
    hours = [[f"{hour:02}:00", *(day[3][hour] for day in days)] for hour in range(24)]
    return save([*titles, ["Time", *(f"{day[2]:{label}}" for day in days)], *hours])


@pytest.mark.parametrize("label", ["%a", "%a %d %b"])
def test_columns_for_days_without_a_full_date(label):
    assert_holds(read(hours_down(ONE, ["Week of 11 March 2024"], label)), ONE)
    with pytest.raises(UserError, match=r"without a full date.*dataset\.start"):
        read(hours_down(ONE, [], label))
    assert_holds(read("export.csv", start="2024-03-11"), ONE)


def test_columns_for_days_in_six_digits():
    assert_holds(read(hours_down(ONE, [], "%y%m%d")), ONE)


def test_the_end_of_a_week_is_not_its_start():
    with pytest.raises(UserError, match="without a full date"):
        read(hours_down(ONE, ["Week to 17 March 2024"], "%a"))


def test_rows_for_the_days_of_a_month():
    rows = [["Day", *range(1, 25)], *([day.day, *q] for *_, day, q in days_of(ONE))]
    assert_holds(read(save(["Hourly volume, March 2024", *rows])), ONE)
    with pytest.raises(UserError, match="numbers the days"):
        read(save(rows))
    assert_holds(read("export.csv", start="2024-03-11"), ONE)


def test_morning_and_afternoon_side_by_side():
    rows = [[f"{(h - 1) % 12 + 1}:00", *ONE.flow.iloc[[h, h + 12]]] for h in range(12)]
    assert_holds(read(save(["Date: 11 March 2024", "Time,AM,PM", *rows])), ONE[:24])


def test_columns_past_midnight_are_the_next_day():
    header = ["Date", *(f"{(hour + 6) % 24:02}:00" for hour in range(24))]
    rows = [[f"2024-03-{11 + k}", *ONE.flow[24 * k + 6 : 24 * k + 30]] for k in range(2)]
    assert_holds(read(save([header, *rows])), ONE[6:54])


def test_midnight_at_the_foot_of_each_day_is_its_end():
    rows = [[r.time.date(), f"{(r.time.hour + 1) % 24:02}:00", r.flow] for r in ONE.itertuples()]
    assert_holds(read(save(["Date,Time,Volume", *rows])), ONE)


def test_a_sensor_that_starts_late_does_not_make_midnight_an_end():
    rows = SITE.sort_values("way", kind="stable")[1:]
    panel = read(lines("Date,Time,Site,Volume", "{r.time:%F,%H:%M},{r.way},{r.flow}", rows))
    assert_holds(panel, rows)


@pytest.mark.parametrize(("name", "first", "step"), [("quarter", 1, 1), ("interval", 0, 15)])
def test_parts_of_an_hour_are_no_sensors(name, first, step):
    rows = traffic_table("15min", days=1).query("site == 4017 and way == 0")
    rows = rows.assign(part=first + step * (rows.time.dt.minute // 15))
    assert_holds(
        read(lines(f"date,hour,{name},vol", "{r.time:%F,%H},{r.part},{r.flow}", rows)), rows
    )


def test_a_name_that_begins_like_a_month_is_no_date():
    rows = [[time, *own.flow] for time, own in SITE.groupby("time")]
    assert_holds(read(save(["time,M25 Junction 10,M25 Junction 11", *rows])), SITE)


def test_a_second_spelling_of_the_time_is_no_sensor():
    path = lines("time,begin,day,A7", "{r.time},{r.time:%H}00,{r.time.day},{r.flow}", ONE)
    assert_holds(read(path), ONE)


def test_bins_add_up_where_there_is_no_total():
    header = "time,0-15,16-20,21-25,26-30,31-999"
    assert_holds(read(lines(header, "{r.time},0,0,{r.trucks},{r.cars},0", ONE)), ONE)
    with pytest.raises(UserError, match="no column that is clearly"):
        read(lines(header, "{r.time},10,20,30,40,0", ONE))
    rows = "{r.time},20-30,{r.trucks}\n{r.time},30-40,{r.cars}"
    assert_holds(read(lines("time,speed_bin,count", rows, ONE)), ONE)


def test_a_block_for_both_directions_is_no_third_sensor():
    def block(caption, rows):
        flows = rows.groupby("time").flow.sum()
        return [f"Direction: {caption}", "Time,Volume", *flows.items(), ""]

    blocks = [*block("North", ONE), *block("South", SITE[SITE.way == 1]), *block("Combined", SITE)]
    assert_holds(read(save(blocks)), SITE)


def test_sheets_of_classes_give_way_to_that_of_all_vehicles():
    parts = {"Cars": ONE.cars, "Trucks": ONE.trucks, "All vehicles": ONE.flow}
    sheets = {k: [("Time", "Count"), *zip(ONE.time, q, strict=True)] for k, q in parts.items()}
    assert_holds(read(workbook(sheets)), ONE)


def test_columns_that_may_be_two_variables_are_asked_about():
    with pytest.raises(UserError, match="nothing says what they measure"):
        read(lines("time,D1Z,D1B,D2Z,D2B", "{r.time},{r.flow},{r.trucks},{r.cars},{r.trucks}", ONE))


def test_a_web_page_is_named_as_such():
    with pytest.raises(UserError, match="is a web page"):
        read(save(["<table><tr><td>Time</td><td>Volume</td></tr></table>"], "report.xls"))


def test_keys_state_what_cannot_be_guessed():
    hours = [f"c{k}" for k in range(24)]
    days = [[day.date(), *q] for *_, day, q in days_of(ONE, "speed")]
    path = save([["Date", *hours], *days])
    assert_holds(read(path, across=["c0", "c23"], variable="speed"), ONE, ("speed",))
    assert len(read(path, across=[], variable="speed").sensors) == 24

    path = lines("time,kind,count", "{r.time},x,{r.cars}\n{r.time},y,{r.trucks}", ONE)
    with pytest.raises(UserError, match=r"dataset\.only=\[kind,x\]"):
        read(path)
    assert_holds(read(path, only=["kind", "x"]), ONE.assign(flow=ONE.cars))
    assert_holds(read(path, columns={"lane": "kind"}), ONE)

    path = lines("time,p,r,z", "{r.time},{r.cars},{r.trucks},5", ONE)
    assert_holds(read(path, add_up=["p", "r"]), ONE)


def test_keys_state_the_header_the_groups_and_the_records():
    path = lines("time,volume\nWhen,How many", "{r.time},{r.flow}", ONE)
    assert read(path, header_rows=[2, 2]).sensors == ("How many",)

    rows = [
        [time, *(cell for r in own.itertuples() for cell in (f"d{r.way}", r.flow))]
        for time, own in SITE.groupby("time")
    ]
    path = save(["time,site,volume,a,b", *rows])
    assert_holds(read(path, group=["site", "volume"]), SITE)

    hours = [{"time": str(r.time), "volume": r.flow} for r in ONE.itertuples()]
    path = save([json.dumps({"rough": [{"n": 1, **h} for h in hours[:60]], "hours": hours})])
    assert (len(read(path)), len(read(path, records="hours"))) == (60, 72)


def test_a_date_on_the_first_of_its_numbered_hours_holds_for_the_others():
    rows = [
        ["" if r.time.hour else r.time.date(), r.time.hour + 1, r.flow] for r in ONE.itertuples()
    ]
    assert_holds(read(save(["Date,Hour,Volume", *rows])), ONE)


@pytest.mark.parametrize(
    "hour",
    ['<hour n="{}"><class name="all" count="{}"/></hour>', '<hour index="{}" volume="{}"/>'],
)
def test_the_number_of_an_element_called_hour_is_the_hour(hour):
    days = [
        f'<day date="{day.date()}">{"".join(map(hour.format, range(1, 25), q))}</day>'
        for _, _, day, q in days_of(ONE)
    ]
    assert_holds(read(save(["<counts>", *days, "</counts>"], "export.xml")), ONE)


def test_rows_for_all_vehicles_are_read_rather_than_those_of_a_class():
    row = "{r.time},Débit PL,{r.trucks}\n{r.time},Débit TV,{r.flow}"
    assert_holds(read(lines("time,nature,value", row, ONE)), ONE)


def test_a_measure_of_some_of_the_traffic_is_read_with_a_warning(caplog):
    row = "{r.time},Car volume,{r.cars}\n{r.time},Truck volume,{r.trucks}"
    path = lines("time,measure,value", row, ONE)
    assert_holds(read(path), ONE.assign(flow=ONE.cars))
    assert "'Truck volume'" in caplog.text
    assert_holds(read(path, only=["measure", "Truck volume"]), ONE.assign(flow=ONE.trucks))


def test_blocks_with_their_date_over_an_empty_column():
    rows = ["Site: 4017"]
    for day, own in SITE.groupby(SITE.time.dt.date):
        rows += [f"Start,{day:%d-%b-%y},EB,,WB,", f"Time,{day:%a},AM,PM,AM,PM"]
        halves = own.flow.to_numpy().reshape(2, 12, 2)
        rows += [[f"{h or 12}:00", "", *halves[:, h].T.ravel()] for h in range(12)]
    assert_holds(read(save(rows)), SITE)
