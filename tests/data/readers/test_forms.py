"""A panel that is written in any form reads back equal."""

import gzip
import io
import json
import lzma
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.helpers import read
from trafficcli.data.panel import Panel

SENSORS = ("007", "010", "Straße é")


def random_panel(seed, interval="15min", sensors=SENSORS):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2024-03-13 22:00", periods=30, freq=interval)
    shape = (len(times), len(sensors))
    values = np.stack([rng.uniform(5, 130, shape).round(1), rng.integers(1, 4000, shape)], axis=-1)
    values[rng.random(values.shape) < 0.1] = np.nan
    return Panel(times, sensors, ("speed", "flow"), values, pd.Timedelta(interval))


def assert_same(found, expected):
    assert found.interval == expected.interval
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), check_dtype=False)


def excel_serial(times):
    return ((times - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")).round(7).astype(str)


DATES = {
    **{
        style: lambda t, style=style: {"Time": t.dt.strftime(style)}
        for style in (
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%dT%H:%M:%S+01:00",
            "%Y-%m-%dT%H:%M:%S.000Z",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d.%m.%Y %H:%M",
            "%d-%b-%Y %H:%M",
            "%a, %B %d, %Y %H:%M",
            "%Y/%m/%d %H:%M",
            "%Y%m%d%H%M",
        )
    },
    "apart": lambda t: {"Date": t.dt.strftime("%d/%m/%Y"), "Time": t.dt.strftime("%H:%M")},
    "in parts": lambda t: {
        part: getattr(t.dt, part).astype(str) for part in ("year", "month", "day", "hour", "minute")
    },
    "excel": lambda t: {"Date": excel_serial(t)},
    "unix": lambda t: {"timestamp": (t.astype("int64") // 10**9).astype(str)},
    "off grid": lambda t: {
        "Time": (t + pd.to_timedelta(np.arange(len(t)) % 7 - 3, "s")).astype(str)
    },
}
# Delimiter, decimal mark, thousands separator.
DIALECTS = [
    (",", ".", ""),
    (",", ".", ","),
    (";", ",", ""),
    (";", ",", "."),
    ("\t", ",", " "),
    ("|", ".", "'"),
]
HEADERS = [
    ("sensor", "speed", "flow"),
    (" Site ID ", "AVG_SPEED ", " Total Volume"),
    ("Zählstelle", "Geschwindigkeit (km/h)", "Anzahl Kfz"),
]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 999),
    interval=st.sampled_from(["5min", "15min", "1h"]),
    dates=st.sampled_from(list(DATES)),
    dialect=st.sampled_from(DIALECTS),
    header=st.sampled_from(HEADERS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    blank=st.sampled_from(["", "NA", "-1", "n/a"]),
    mess=st.sets(
        st.sampled_from(["title", "blank rows", "totals", "shuffled", "repeated", "gzip"])
    ),
)
def test_text_as_people_save_it(
    seed, interval, dates, dialect, header, encoding, newline, blank, mess
):
    panel, (delimiter, mark, thousands) = random_panel(seed, interval), dialect
    frame = panel.to_frame()

    def spelled(column, style):
        marks = str.maketrans({".": mark, ",": thousands})
        return [blank if np.isnan(x) else format(x, style).translate(marks) for x in column]

    cells = frame.sensor, spelled(frame.speed, ",.1f"), spelled(frame.flow, ",.0f")
    table = pd.DataFrame({**DATES[dates](frame.time), **dict(zip(header, cells, strict=True))})
    if "repeated" in mess:
        table = pd.concat([table, table.iloc[5:20]])
    if "shuffled" in mess:
        table = table.sample(frac=1, random_state=seed)
    lines = table.to_csv(sep=delimiter, index=False, lineterminator="\n").splitlines()
    if "blank rows" in mess:
        lines[9:9] = ["", delimiter * (table.shape[1] - 1)]
    if "totals" in mess:
        lines.append("Total" + delimiter * (table.shape[1] - 1) + "98765")
    if "title" in mess:
        lines[:0] = ["Counts, March", f"Exported{delimiter}2024-04-02 09:30", ""]
    content = (newline.join(lines) + newline).encode(encoding)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "export.csv").write_bytes(
            gzip.compress(content) if "gzip" in mess else content
        )
        assert_same(read(folder), panel)


def wide(panel, variable):
    return pd.DataFrame(panel.readings(variable), panel.times.rename("time"), panel.sensors)


def write_zip(panel, path):
    frame = panel.to_frame()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("b.csv", frame[:30].to_csv(index=False))
        archive.writestr("../a.csv", frame[30:].to_csv(index=False))
        archive.writestr("README.txt", "Terms of use apply.\n")


def write_sheets(panel, path):
    with pd.ExcelWriter(path) as book:
        wide(panel, "speed").to_excel(book, sheet_name="Speed", startrow=2)
        wide(panel, "flow").to_excel(book, sheet_name="Flow")


def write_file_per_sensor(panel, path):
    path.mkdir()
    for sensor, rows in panel.to_frame().groupby("sensor"):
        rows.drop(columns="sensor").to_csv(path / f"{sensor}.csv", index=False)


def write_file_per_variable(panel, path):
    path.mkdir()
    for variable in panel.variables:
        wide(panel, variable).assign(Total=1).to_csv(path / f"{variable}_2024.csv")


def write_libcity(panel, path):
    names = {"sensor": "entity_id", "speed": "traffic_speed", "flow": "traffic_flow"}
    frame = panel.to_frame().fillna({"speed": 0}).rename(columns=names).assign(type="state")
    frame.to_csv(path, index_label="dyna_id", date_format="%Y-%m-%dT%H:%M:%SZ")


WRITERS = {
    "long.parquet": lambda p, path: p.to_frame().to_parquet(path),
    "long.xlsx": lambda p, path: p.to_frame().to_excel(path, index=False),
    "records.json": lambda p, path: p.to_frame().to_json(path, orient="records", date_format="iso"),
    "lines.jsonl": lambda p, path: p.to_frame().to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
    "split.json": lambda p, path: p.to_frame().to_json(path, orient="split", date_format="iso"),
    "columns.json": lambda p, path: p.to_frame().to_json(path, date_format="iso"),
    "indexed.csv.xz": lambda p, path: path.write_bytes(
        lzma.compress(p.to_frame().to_csv().encode())
    ),
    "melted.csv": lambda p, path: p.to_frame().melt(["time", "sensor"]).to_csv(path, index=False),
    "wide.csv": lambda p, path: pd.concat(
        [wide(p, v).add_suffix(f"_{v}") for v in p.variables], axis=1
    ).to_csv(path),
    "parts.zip": write_zip,
    "sheets.xlsx": write_sheets,
    "by sensor [1]": write_file_per_sensor,
    "by variable": write_file_per_variable,
    "libcity.dyna": write_libcity,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("seed", [0, 1])
def test_other_containers_and_layouts(name, seed):
    panel = random_panel(seed)
    WRITERS[name](panel, Path(name))
    assert_same(read(name), panel)


def test_pems_station_text_drops_what_was_imputed():
    panel = random_panel(0, "5min", ("1204198", "1204211"))
    rows = [
        f"{row.time:%m/%d/%Y %H:%M:%S},{row.sensor},12,5,N,ML,.9,36,{0 if k == 7 else 100},"
        f"{row.flow},.02,{row.speed},9,1,.1,60,1,,,,,0".replace("nan", "")
        for k, row in enumerate(panel.to_frame().itertuples())
    ]
    Path("d12.txt.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    found = read("d12.txt.gz")
    panel.values[3, 1] = np.nan
    np.testing.assert_array_equal(found.values[:, :, :2], panel.values)
    assert found.units == {"speed": "mph", "flow": "veh/5min", "occupancy": "fraction"}


def test_npmrds_takes_the_measured_speed():
    Path("readings.csv").write_text(
        "tmc_code,measurement_tstamp,speed,average_speed,reference_speed,travel_time_minutes\n"
        "110+04512,2023-01-01 00:00:00,51,60,65,1.5\n110+04512,2023-01-01 00:05:00,52,60,65,1.4\n"
    )
    panel = read("readings.csv")
    assert (panel.sensors, panel.units) == (("110+04512",), {"speed": "mph", "journey_time": "min"})
    np.testing.assert_array_equal(panel.values[:, 0], [[51, 1.5], [52, 1.4]])


@pytest.mark.parametrize("ids", [np.array([b"773869", b"767541"]), np.array([773869, 767541])])
def test_metr_la_and_pems_bay(ids):
    panel = random_panel(0, "5min", ("773869", "767541"))
    with h5py.File("metr-la.h5", "w") as file:
        file["df/axis0"] = file["df/block0_items"] = ids
        file["df/axis1"] = panel.times.to_numpy().astype("int64")
        file["df/block0_values"] = np.nan_to_num(panel.readings("speed"))
    found = read("metr-la.h5")
    assert (found.sensors, found.units) == (panel.sensors, {"speed": "mph"})
    assert found.times.equals(panel.times)
    np.testing.assert_array_equal(found.readings("speed"), panel.readings("speed"))


def test_pems0x():
    data = np.random.default_rng(0).uniform(0, 1, (20, 12, 3)) * [400, 1, 70]
    np.savez_compressed("PEMS08.npz", data=data)
    panel = read("PEMS08.npz")
    assert (panel.times[1], panel.sensors[11]) == (pd.Timestamp("2016-07-01 00:05"), "11")
    np.testing.assert_array_equal(panel.values, data[:, :, [2, 0, 1]])


def test_a_matrix_without_times_needs_a_start_and_an_interval():
    Path("speeds.csv").write_text("773869,767541\n64.5,67.25\n62,68\n63,65.5\n")
    panel = read("speeds.csv", start="2012-03-01", interval="5min")
    assert (panel.sensors, panel.times[-1]) == (
        ("773869", "767541"),
        pd.Timestamp("2012-03-01 00:10"),
    )
    np.testing.assert_array_equal(panel.readings("speed")[0], [64.5, 67.25])


def test_nested_json_pages():
    panel = random_panel(0)
    records = json.load(io.StringIO(panel.to_frame().to_json(orient="records", date_format="iso")))
    for page, rows in enumerate((records[:40], records[40:])):
        Path(f"page{page}.json").write_text(
            json.dumps({"meta": {"links": []}, "result": {"rows": rows}})
        )
    assert_same(read("page*.json"), panel)
