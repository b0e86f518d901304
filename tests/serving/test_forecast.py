"""From a user's file to a forecast: by command, in Python, and served."""

import hashlib
import http.server
import json
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests
from plotly.offline import get_plotlyjs

import trafficcli
from tests.support.helpers import daytime_corridor, free_port, read, serving
from trafficcli.cli import main
from trafficcli.data.datasets.download import PublicSource, public_sources
from trafficcli.runs.folder import RunFolder

NAMES = ("<script>", "=1+1", "$x^$", "../a")
PANEL = replace(daytime_corridor(), sensors=NAMES)
FRAME = PANEL.to_frame().rename(columns={"speed": "speed (km/h)"})
RECENT = FRAME[FRAME.time <= "2024-01-08 09:00"]
NUMBERS = ["mean", "median", "lower", "upper"]

pytestmark = pytest.mark.xdist_group("forecast")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own data")
    data = folder / "Zählstelle [1], 'a' (b) ${c}.csv"
    FRAME.to_csv(data, index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")
        assert main(["train", "model=akf", f"data={data}", f"output={folder}/run"]) == 0
    return folder / "run"


def test_a_forecast_equals_the_runs_own_rows_in_every_format(run, traffic):
    RECENT.sample(frac=1, random_state=0).to_csv("recent.csv", index=False)
    stored = pd.read_parquet(run / "forecasts.parquet")
    expected = stored[stored.time - stored.step * PANEL.interval == RECENT.time.max()]
    expected = expected.drop(columns="truth").reset_index(drop=True)
    for name in ("a.parquet", "a.csv", "a.json"):
        assert "<script>" in traffic("forecast", f"run={run}", "data=recent.csv", f"save={name}")
    saved = pd.read_parquet("a.parquet")
    # The run has only the points with a truth.
    assert len(saved) == 24 >= len(expected) > 20
    shared = saved.merge(expected[["time", "sensor"]]).drop(columns="age_minutes")
    pd.testing.assert_frame_equal(shared, expected)
    pd.testing.assert_frame_equal(trafficcli.load(run).forecast(RECENT), saved)
    np.testing.assert_allclose(pd.read_json("a.json")[NUMBERS], saved[NUMBERS])
    assert ",'=1+1," in Path("a.csv").read_text()
    assert Path("a.png").exists()
    again = ["forecast", f"run={run}", "data=recent.csv", "save=a.csv", "plot=null"]
    assert "overwrite=true" in traffic(*again, status=2)
    traffic(*again, "overwrite=true")


def test_sensor_names_stay_text(run, traffic):
    page = (run / "report.html").read_text()
    assert "<script>" not in page.replace(get_plotlyjs(), "")
    assert "&lt;script&gt;" in page
    assert RunFolder.open(run).record["mlflow_run_id"]
    assert not (run / "a").exists()
    FRAME.to_csv("data.csv", index=False)
    assert "=1+1" in traffic("inspect", "data=data.csv", "save=tidy.csv", "plot=picture.png")
    assert read("tidy.csv").fingerprint() == read("data.csv").fingerprint()


def test_other_units_and_finer_steps_are_converted(run, traffic):
    model = trafficcli.load(run)
    expected = model.forecast(RECENT)[NUMBERS]
    in_mph = RECENT.assign(v=RECENT["speed (km/h)"] / 1.609344).drop(columns="speed (km/h)")
    by_minute = pd.concat(
        RECENT.assign(time=RECENT.time + pd.Timedelta(minutes=k)) for k in range(5)
    )
    np.testing.assert_allclose(model.forecast(in_mph, units={"speed": "mph"})[NUMBERS], expected)
    np.testing.assert_allclose(model.forecast(by_minute)[NUMBERS], expected)

    in_mph.to_csv("latest.csv", index=False)
    words = ["forecast", f"run={run}", "data=latest.csv", "plot=null"]
    assert "name their unit" in traffic(*words)
    assert "from mph to the model's km/h" in traffic(*words, "dataset.units.speed=mph")


@pytest.mark.parametrize(
    ("rows", "status", "message"),
    [
        (RECENT[RECENT.sensor != "../a"], 0, "lacks sensor ../a"),
        (RECENT.tail(8), 0, "ends with 2 unbroken steps"),
        (RECENT.tail(4), 0, "ends with 1 unbroken steps"),
        (RECENT[RECENT.time.dt.minute % 15 == 0], 2, "steps of 15 min, and the model of 5 min"),
        (RECENT.assign(sensor="x" + RECENT.sensor), 2, "none of the model's sensors"),
        (RECENT[["time", "sensor", "flow"]], 2, "needs speed"),
    ],
)
def test_data_that_differs_is_handled_or_named(run, traffic, rows, status, message):
    rows.to_csv("recent.csv", index=False)
    assert message in traffic(
        "forecast", f"run={run}", "data=recent.csv", "plot=null", status=status
    )


def test_evaluate_on_a_file_scores_only_what_the_model_has_not_seen(run, traffic):
    FRAME[FRAME.time >= "2024-01-06"].to_csv("overlap.csv", index=False)
    traffic(
        "evaluate",
        f"run={run}",
        "data=overlap.csv",
        "output=again",
        "report=false",
        "mlflow.enabled=false",
    )
    again, original = RunFolder.open(Path("again")), RunFolder.open(run)
    assert again.metrics["test"]["mae"] == pytest.approx(original.metrics["test"]["mae"])
    FRAME[FRAME.time < "2024-01-04"].to_csv("seen.csv", index=False)
    assert "Give later data" in traffic("evaluate", f"run={run}", "data=seen.csv", status=2)


def test_forecast_imports_neither_mlflow_nor_torch(run):
    RECENT.to_csv("recent.csv", index=False)
    words = ["forecast", f"run={run}", "data=recent.csv", "plot=null"]
    code = f"import sys, trafficcli.cli as c; assert c.main({words}) == 0; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"mlflow", "torch"} & set(done.stdout.splitlines()[-1].split())


def test_the_logged_model_answers_over_http(run, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{run.parent}/mlflow.db")
    uri, port = f"runs:/{RunFolder.open(run).record['mlflow_run_id']}/model", free_port()
    with serving(["models", "serve", "-m", uri, "--env-manager", "local"], port) as url:
        body = json.loads(RECENT.to_json(orient="split", index=False, date_format="iso"))
        answer = requests.post(f"{url}/invocations", json={"dataframe_split": body}, timeout=60)
        refusal = requests.post(f"{url}/invocations", json={"inputs": "recent.csv"}, timeout=60)
    served, expected = (
        pd.DataFrame(answer.json()["predictions"]),
        trafficcli.load(run).forecast(RECENT),
    )
    np.testing.assert_allclose(served[NUMBERS], expected[NUMBERS])
    assert (served.time[0], list(served.sensor)) == ("2024-01-08T09:05:00", list(expected.sensor))
    assert refusal.status_code == 400


def test_download_checks_every_file(traffic, monkeypatch):
    published = Path("me/data/abc/raw/a (1).csv")
    published.parent.mkdir(parents=True)
    published.write_text("spoilt")
    files = {"a.csv": ("raw/a (1).csv", hashlib.sha256(b"right").hexdigest())}
    sources = {"amsterdam": PublicSource("An agency", "Open terms", "me/data", "abc", files)}
    monkeypatch.setattr("trafficcli.commands.download.public_sources", lambda: sources)
    monkeypatch.setenv("TRAFFIC_DATA", "cache")
    assert "traffic download dataset=amsterdam" in traffic("inspect", "dataset=amsterdam", status=2)
    assert "nothing to download" in traffic("download", "dataset=corridor", status=2)

    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        words = [
            "download",
            "dataset=amsterdam_corridor",
            f"mirror=http://127.0.0.1:{server.server_port}",
        ]
        assert "wrong sha256" in traffic(*words, status=2)
        assert not list(Path("cache/amsterdam").iterdir())
        published.write_text("right")
        assert "Open terms" in traffic(*words)
        assert Path("cache/amsterdam/a.csv").read_text() == "right"
        server.shutdown()
    assert "0 new" in traffic(*words)
    Path("cache/amsterdam/a.csv").unlink()
    assert "cannot be fetched" in traffic(*words, status=2)


def test_the_listed_hashes_are_those_of_the_real_files(real_data):
    for folder, source in public_sources().items():
        for name, (_, digest) in source.files.items():
            assert hashlib.sha256((real_data / folder / name).read_bytes()).hexdigest() == digest
