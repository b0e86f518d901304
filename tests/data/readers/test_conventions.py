"""What known formats and other libraries leave unsaid, and inputs that are not numbers."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import trafficcli
from tests.support.counts import save, traffic_table
from tests.support.helpers import read
from trafficcli.errors import UserError

ONE = traffic_table(days=21).query("site == 4017 and way == 0")[["time", "flow"]]
QUICK = {"mlflow.enabled": False, "report": False}


def test_the_header_of_the_manual_holds_counts():
    rows = [f"2024-03-11 00:{5 * k:02},A,100" for k in range(12)]
    assert read(save(["time,sensor,flow (veh)", *rows]), interval="1h").values.item() == 1200


def test_a_pems_day_has_a_flow_and_delays():
    row = "03/{:02}/2024 00:00:00,400001,4,101,N,ML,.415,11400,100,{},22.5,36,51.7,69.7,90,117"
    panel = read(save([row.format(day, 87_000 + day) for day in range(1, 15)]))
    assert (panel.variables, panel.values[0].item()) == (("flow",), 87_001)


def test_sumo_counts_its_days():
    begins = ["23:50:00", "23:55:00", "1:00:00:00", "1:00:05:00"]
    rows = [
        f'<interval begin="{t}" id="d" nVehContrib="5" flow="6{k}"/>' for k, t in enumerate(begins)
    ]
    panel = read(save(["<detector>", *rows, "</detector>"], "e1.xml"))
    assert panel.times[2] == pd.Timestamp("1970-01-02")
    assert panel.readings("flow").ravel().tolist() == [60, 61, 62, 63]


@pytest.mark.parametrize(
    "rows",
    [
        ["begin,id,sampledSeconds,speed,entered,left", "0,e,9,27.5,75,62", "300,e,9,27,70,60"],
        [
            "interval_begin;edge_id;edge_sampledSeconds;edge_speed;edge_entered",
            "0;e;9;27.5;75",
            "300;e;9;27;70",
        ],
        [
            "begin,id,sampledSeconds,meanSpeed,nVehEntered,nVehLeft",
            "0,e,9,27.5,75,62",
            "300,e,9,27,70,60",
        ],
    ],
)
def test_sumo_edges_and_areas_have_units_and_a_flow(rows):
    panel = read(save(rows))
    assert panel.values[0, 0].tolist() == [27.5, 75]
    assert panel.units == {"speed": "m/s", "flow": "veh/5min"}


def test_the_indices_of_datex_are_lanes():
    def site(name, minute):
        flows = [f"<vehicleFlowRate>{flow}</vehicleFlowRate>" for flow in (1200, 600)]
        speeds = [f"<speed>{speed}</speed>" for speed in (100, 130)]
        values = (
            f'<measuredValue index="{k}">{v}</measuredValue>' for k, v in enumerate(flows + speeds)
        )
        return (
            f'<siteMeasurements><measurementSiteReference id="{name}"/><measurementTimeDefault>'
            f"2024-03-11T07:0{minute}:00Z</measurementTimeDefault>{''.join(values)}</siteMeasurements>"
        )

    panel = read(save(["<a>", *(site(s, m) for s in "AB" for m in range(3)), "</a>"], "feed.xml"))
    assert (panel.sensors, panel.units["flow"]) == (("A", "B"), "veh/h")
    assert panel.values[0, 0].tolist() == [110, 1800]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_tables_of_polars_and_arrow(convert):
    found = trafficcli.inspect(convert(ONE.reset_index(drop=True)))
    assert found.table["flow"].tolist() == ONE.flow.tolist()


def test_zones_need_no_database_on_the_machine():
    path = save(["time,count", "2024-07-01T10:00Z,5", "2024-07-01T11:00Z,6"])
    words = ["-m", "trafficcli", "inspect", f"data={path}", "dataset.timezone=Europe/Paris"]
    bare = os.environ | {"PYTHONTZPATH": ""}
    assert "2024-07-01 12:00" in subprocess.check_output(
        [sys.executable, *words], env=bare, text=True
    )


def test_ids_stay_text_and_choose_among_the_forecasts_of_a_run(traffic):
    ids = ["12_1", "121", "101.10", "101.1"]
    pd.concat(ONE.assign(sensor=name) for name in ids).to_csv("ids.csv", index=False)
    chosen = "dataset.sensors=[12_1,101.10]"
    assert "2: 12_1, 101.10" in traffic("inspect", "data=ids.csv", chosen)
    assert trafficcli.inspect("ids.csv", overrides=[chosen]).panel.sensors == ("12_1", "101.10")

    run = trafficcli.train("ids.csv", "persistence", overrides=QUICK)
    words = ["forecast", f"run={run.path}", "data=ids.csv", "plot=null"]
    traffic(*words, chosen, "save=next.csv", "report=next.html")
    assert set(pd.read_csv("next.csv", dtype=str)["sensor"]) == {"12_1", "101.10"}
    assert "no sensor 'nope'" in traffic(*words, "dataset.sensors=[nope]", status=2)
    assert "fixed by the run" in traffic(*words, "dataset.min_observed=0.5", status=2)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["False", "True", "False"], {"event": [0, 1, 0]}),
        (["none", "Match", "closure"], {"event=closure": [0, 0, 1], "event=match": [0, 1, 0]}),
        (["0", "match", "fair"], {"event=fair": [0, 0, 1], "event=match": [0, 1, 0]}),
        (["", "match", ""], {"event=match": [0, 1, 0]}),
    ],
)
def test_words_become_columns_of_zero_and_one(words, expected):
    ONE.assign(event=np.resize(words, len(ONE))).to_csv("events.csv", index=False)
    panel = trafficcli.inspect("events.csv", overrides={"dataset.known_ahead": ["event"]}).panel
    assert {name: panel.readings(name)[:3, 0].tolist() for name in panel.known_ahead} == expected


def test_a_run_knows_the_words_of_its_training_data_only():
    table = ONE.assign(event=np.resize(["none", "match", "closure"], len(ONE)))
    more = QUICK | {"dataset.known_ahead": ["event"]}
    model = trafficcli.load(trafficcli.train(table, "persistence", overrides=more).path)
    assert model.read(ONE.assign(event="match")).values[0, 0, 1:].tolist() == [0, 1]
    with pytest.raises(UserError, match="'parade'"):
        model.read(ONE.assign(event="parade"))
