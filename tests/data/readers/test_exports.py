"""Real agency files, and the values that they are known to hold."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.helpers import read
from trafficcli.data.readers.side_files.graphs import read_graph_file, read_ids
from trafficcli.data.readers.vocabulary import key

# Path, steps, interval, first time, sensor, first flows, first speed and its unit, sum of flow.
EXPORTS = [
    ("webtris_midas", 2976, "15min", "2018-05-01", "M6/5810B", [245], (47.08, "km/h"), 2154321),
    ("webtris_tmu", 2976, "15min", "2018-01-01", "5509/2", [8], (118.36, "km/h"), 735502),
    ("webtris_daily_report", 2976, "15min", "2018-01-01", "5509/2", [8], (73, "mph"), 735502),
    ("webtris_tame", 2976, "15min", "2018-05-01", "30361818", [0], None, 282155),
    ("webtris_legacy", 4320, "15min", "2014-01-01", "AL2471", [3], (96.29, "km/h"), None),
    ("webtris_api_json", 384, "15min", "2019-12-30", "7639/2", [75], (53, "mph"), None),
    ("../m67", 2880, "15min", "2024-09-01", "115030402", [69], (92.73, "km/h"), None),
    ("pems_report_xlsx", 1497, "5min", "2023-10-27", "759685", [116, 96], None, None),
    ("ndw_csv", 168, "1h", "2024-09-16", "RWS01_MONIBAS_0101hrl0033ra", [499], None, None),
    ("paris", 1500, "1h", "2024-10-01 05:00", "4264", [259, 330], None, None),
    ("uci_metro_interstate", 40575, "1h", "2012-10-02 09:00", "sensor", [5545, 4516], None, None),
    ("sumo_e1", 762, "1s", "1970-01-01", "e1_0", [0], None, None),
    ("../i5", 8928, "5min", "2025-10-01", "1204198", [79], (68.8, "mph"), None),
    (
        "../luxembourg/*normal*.csv",
        24,
        "5min",
        "1970-01-01 07:00",
        "1_W_0",
        [72],
        (13.33, "m/s"),
        None,
    ),
]


@pytest.mark.parametrize("export", EXPORTS, ids=lambda export: export[0])
def test_right_readings(real_data, export):
    path, steps, interval, start, sensor, flows, speed, total = export
    panel = read(real_data / "exports" / path).select([sensor])
    assert (len(panel), panel.interval) == (steps, pd.Timedelta(interval))
    assert panel.times[0] == pd.Timestamp(start)
    assert panel.readings("flow")[: len(flows), 0].tolist() == flows
    if speed:
        assert (panel.readings("speed")[0, 0], panel.units["speed"]) == speed
    if total:
        assert np.nansum(panel.readings("flow")) == total


def test_what_is_particular_to_each_export(real_data):
    exports = real_data / "exports"
    tame = read(exports / "webtris_tame")
    assert np.isnan(tame.readings("speed")).all()
    assert (np.isnan(tame.readings("flow")).sum(), tame.resolve_target("auto")) == (96, "flow")

    ndw = read(exports / "ndw_csv")
    by_flow = np.average([126.56, 114.96, 102.95], weights=[12, 165, 322])
    assert (len(ndw.sensors), ndw.units["flow"]) == (8, "veh/h")
    assert ndw.readings("speed")[0, 0] == pytest.approx(by_flow)

    sumo = read(exports / "sumo_e1")
    assert (sumo.readings("speed")[151, 0], sumo.units["speed"]) == (11.26, "m/s")
    assert np.isnan(sumo.readings("speed")[150, 0])

    uci = read(exports / "uci_metro_interstate")
    assert np.diff(uci.times).max() > pd.Timedelta(days=307)
    assert 0 < np.nanmax(uci.covariates["rain"]) < 100

    m67 = read(real_data / "m67").select(["115030402"])
    assert (m67.readings("journey_time")[0, 0], m67.units["journey_time"]) == (105.13, "s")
    assert np.isnan(m67.readings("journey_time")).sum() >= 5


def test_graph_files(real_data):
    folder = real_data / "exports/dcrnn_graph"
    dcrnn = read_graph_file(folder / "adj_mx.pkl")
    assert (dcrnn.size, len(dcrnn.graph.weight)) == (207, 1722)
    assert dcrnn.ids == read_ids(folder / "graph_sensor_ids.txt")
    assert read_graph_file(folder / "distances_bay_2017.csv").size == 325
    assert len(read_graph_file(folder / "graph_sensor_locations.csv")) == 207
    assert len(read_graph_file(folder / "graph_sensor_locations_bay.csv")) == 325
    assert len(read_graph_file(real_data / "exports/pems08_graph/PEMS08.csv").graph.weight) == 295


def test_from_an_export_to_the_next_hour_with_no_other_option(real_data, traffic):
    data = f"data={real_data}/exports/webtris_midas/M6_traffic.csv"
    traffic("train", "model=akf", data, "output=run", "mlflow.enabled=false", "report=false")
    assert "2018-06-01 00:00" in traffic("forecast", "run=run", data, "save=next.csv")
    times = pd.read_csv("next.csv", parse_dates=["time"])["time"]
    assert times.tolist() == pd.date_range("2018-06-01", periods=6, freq="15min").tolist()


def assert_right_reading(real_data, export):
    panel = read(real_data / export["data"])
    assert panel.interval == pd.Timedelta(minutes=export["interval_minutes"])
    assert export["sensors"] in (None, len(panel.sensors))
    for reading in export["readings"]:
        values = panel.readings(reading["variable"])[
            panel.times.get_loc(pd.Timestamp(reading["time"]))
        ]
        # An id may be made of fewer columns than the stated one, or be joined otherwise.
        stated = key(reading.get("sensor", panel.sensors[0]))
        names = [sensor for sensor in panel.sensors if key(sensor) in stated]
        found = values[panel.sensors.index(max(names, key=len))]
        assert found == pytest.approx(reading["value"], abs=0.001), (export["data"], reading)


def test_exports_of_many_agencies_need_no_option(real_data):
    exports = json.loads((real_data / "exports" / "readings.json").read_text())
    assert len(exports) >= 14
    for export in exports.values():
        assert_right_reading(real_data, export)
