from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import trafficcli
from tests.support.helpers import SMALL, daytime_corridor, fit_data, panel_of, spec_of
from trafficcli.data.datasets.files import Files
from trafficcli.data.readers.side_files.weather import attach_rain
from trafficcli.data.routes import Route, known_on_arrival
from trafficcli.data.task import Task
from trafficcli.evaluation.scores import reliability_indices
from trafficcli.models.interval.lstm_cnn import LstmCnn
from trafficcli.models.networks.heads import LEAST_SPREAD, Frame, IntervalHead
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder
from trafficcli.training.device import to_tensors
from trafficcli.training.settings import FitOptions, Training

HEAD = IntervalHead(Task(level=0.9), np.zeros(1), np.ones(1), np.ones(1), lam=0.5, softness=50)
UNTRACKED = ["training=smoke", "mlflow.enabled=false"]


def test_the_loss_equals_a_worked_example():
    bounds = torch.tensor([[-1.0, 1], [0, 3], [0, 1], [2, 4]])
    truth = torch.tensor([0.0, 1, 5, 2])
    # Eq. 8: widths 2, 3 and 2 are captured. Eq. 18: the truth on a bound counts half, so the
    # coverage is 2.5 / 4. Eq. 9: 7 / 4 + 0.5 × 4 / 0.09 × (0.9 − 0.625)².
    assert HEAD.point_loss(bounds, truth).mean().item() == pytest.approx(1.75 + 1.680556)
    # The interval score adds the mean width, 2, and 20 × a miss of 4 among four points.
    with_misses = replace(HEAD, miss_weight=1).point_loss(bounds, truth).mean()
    assert with_misses.item() == pytest.approx(1.75 + 1.680556 + 22)


@pytest.mark.parametrize(("cover_regimes", "penalised"), [(True, True), (False, False)])
def test_misses_in_a_jam_are_not_made_up_for_in_free_flow(cover_regimes, penalised):
    speeds = np.where(np.arange(600) % 20 == 0, 20.0, 100.0)[:, None]
    data = fit_data(panel_of(speeds), Task(history=2, horizon=1, level=0.9))
    brief = FitOptions(Training(epochs=1, batches_per_epoch=1))
    model = LstmCnn(cover_regimes=cover_regimes, miss_weight=0).fit(data, brief)
    examples = model.objective(data).train
    batch = to_tensors(examples.cut(examples.ids[:200]), model.device)
    in_jam = torch.as_tensor(speeds[examples.ids[:200], 0] < 50)
    batch["truth"] = (batch["anchor"] + 5 * in_jam[:, None])[:, None, :, None]

    loss = model.loss(lambda _: torch.zeros(200, 1, 1, 2), batch, 1)
    width, jam_share = 2 * (np.log(2) + LEAST_SPREAD), 0.05
    penalty = 0.5 * 10 / (0.9 * 0.1) * 0.9**2
    assert loss.item() == pytest.approx((1 - jam_share) * width + penalised * jam_share * penalty)


def test_the_default_sees_speeds_and_bounds_in_proportion():
    speeds = np.tile([[100.0], [50.0], [25.0]], (100, 2)).repeat(30, axis=0)
    road = panel_of(speeds, units={"speed": "km/h"})
    panel = Route(sensors=["s0", "s1"], lengths=[1, 1]).drive(road)
    data = fit_data(panel, Task(target="journey_time", history=1, horizon=1, level=0.9))
    model = LstmCnn().fit(data, FitOptions(Training(epochs=1, batches_per_epoch=1)))
    batch = to_tensors(model.cut(model.windows(panel), np.array([15, 45, 75])), model.device)
    first, second = batch["field"][:, 0, 0, 0].diff().tolist()
    assert first == pytest.approx(second, rel=1e-4)
    bounds = model.output_head.parameters(torch.zeros(3, 1, 1, 2), model.frame(batch))
    widths = bounds.diff().flatten()
    assert (widths / widths[0]).tolist() == pytest.approx([1, 2, 4], rel=1e-4)


def test_without_spot_speeds_only_the_target_is_read():
    data = fit_data(daytime_corridor(), Task(history=2, horizon=1, target="flow"))
    model = LstmCnn(spot_speeds=False, weather=False)
    assert model.adopt(model.layout_of(data), {}).inputs == ("flow",)


def test_bounds_never_cross():
    outputs = 100 * torch.randn(1000, 1, 1, 2, generator=torch.Generator().manual_seed(0))
    lower, upper = HEAD.parameters(outputs, Frame(*torch.zeros(3, 1, 1, 1))).unbind(-1)
    assert (lower < upper).all()


def test_derived_journey_times_equal_the_closed_form_for_a_moving_queue():
    # The tail of a queue at 20 km/h leaves the end of a 10 km road at time 0, at 15 km/h upstream.
    km, hours = (np.arange(500) + 0.5) / 50, (np.arange(1500)[:, None] + 0.5) * 2 / 3600
    field = panel_of(np.where(km > 10 - 15 * hours, 20.0, 100.0), "2s", units={"speed": "km/h"})
    route = Route(sensors=list(field.sensors), lengths=[0.02] * 500).drive(field)

    departures = hours[:400, 0]
    meeting = (10 + 100 * departures) / 115
    arrivals = meeting + 15 * meeting / 20
    np.testing.assert_allclose(
        route.labels("journey_time")[:400, 0], 3600 * (arrivals - departures), atol=3
    )
    by_arrival = np.interp(arrivals, hours[:, 0], route.readings("journey_time")[:, 0])
    np.testing.assert_allclose(by_arrival[5:], 3600 * (arrivals - departures)[5:], atol=3)


def test_a_routes_readings_hold_only_finished_journeys():
    speeds = np.random.default_rng(0).uniform(10, 100, (60, 3))
    panel = panel_of(speeds, "1min", units={"speed": "mph"}, positions=np.array([0.0, 2, 5]))
    route = Route(sensors=["s0", "s1", "s2"])
    assert route.measured(panel).lengths == [2, 2.5, 3]
    whole, start = route.drive(panel), route.drive(panel.rows(slice(30)))
    np.testing.assert_array_equal(start.values, whole.values[:30])
    assert np.isnan(start.truth[-1]) > np.isnan(whole.truth[29])


def test_times_filed_by_departure_become_readings_when_they_end():
    panel = known_on_arrival(
        panel_of([[100], [700], [200], [np.nan], [50]], variable="journey_time")
    )
    np.testing.assert_array_equal(panel.values.ravel(), [np.nan, 100, np.nan, 200, 700])
    assert panel.truth[1] == 700


def test_a_journey_that_ends_in_the_test_period_is_not_fitted_on():
    values = np.full((100, 1), 1000.0)
    data = fit_data(panel_of(values, variable="journey_time", truth=values[..., None]))
    assert np.flatnonzero(np.isnan(data.panel.truth)).tolist() == [82, 83, 84]


@pytest.mark.parametrize(
    ("interval", "stamp", "expected"),
    [
        ("3h", "start", [np.nan] * 2 + [0] * 3 + [1]),
        ("3h", "end", [0, 0, 1, 1, 1, 2]),
        ("20min", "start", [1, 4, 7, 10, 13, 16]),
    ],
)
def test_rain_joins_without_looking_ahead(interval, stamp, expected):
    times = pd.date_range("2024-01-01", periods=30, freq=interval)
    pd.DataFrame({"time": times, "temperature": 9, "precipitation": range(30)}).to_csv(
        "rain.csv", index=False
    )
    panel = attach_rain(panel_of(np.ones((6, 1)), "1h"), "rain.csv", stamp, None)
    np.testing.assert_array_equal(panel.covariates["rain"], expected)


def test_lag_days_are_read_at_the_same_clock_time_or_marked_absent():
    panel = daytime_corridor()
    model = LstmCnn(days=[1, 7]).fit(
        fit_data(panel), FitOptions(Training(epochs=1, batches_per_epoch=1))
    )
    today, yesterday = (
        model.cut(model.windows(panel), np.array([row * 4]))["field"][0] for row in (150, 90)
    )
    np.testing.assert_array_equal(today[1], yesterday[0])
    assert today[5].all() > today[4].all()
    assert LstmCnn(days="P3").days == [1, 2, 7, 14]


def test_the_published_network_reads_plain_values_and_mondays_yesterday_is_friday():
    week = daytime_corridor()
    panel = week.rows(week.times.day_of_week < 5)
    model = spec_of("model=lstm_cnn_paper", "model.channels=[2]").model.fit(
        fit_data(panel), FitOptions(Training(epochs=1, batches_per_epoch=1))
    )
    rows = panel.times.get_indexer(["2024-01-08 08:00", "2024-01-05 08:00", "2024-01-01 08:00"])
    batch = to_tensors(model.cut(model.windows(panel), 4 * rows), model.device)
    monday, friday, week_before = batch["field"]
    assert len(monday) == 5
    torch.testing.assert_close(monday[[1, 3]], torch.stack([friday[0], week_before[0]]))
    assert batch["anchor"].all()
    assert not model.frame(batch).anchor.any()


def test_reliability_indices():
    assert reliability_indices(np.r_[np.full(90, 100.0), np.full(10, 300.0)], 100) == pytest.approx(
        (3, 1.5)
    )


def test_lstm_cnn_forecasts_the_corridors_journey_time_with_the_scores_that_bounds_allow(traffic):
    assert "journey time (s)" in traffic(
        "train", "model=lstm_cnn", *SMALL, "mlflow.enabled=false", "output=run"
    )
    test = RunFolder(Path("run")).metrics["test"]
    assert "interval_score" in test
    assert not {"crps", "nll", "ece"} & set(test)
    assert "rain" in trafficcli.load("run").predictor.model.inputs
    assert "Planning-time index" in Path("run/report.html").read_text()


def test_a_route_is_derived_in_training_and_again_in_forecasting(traffic):
    frame = daytime_corridor().to_frame().rename(columns={"speed": "speed (km/h)"})
    frame[["time", "sensor", "speed (km/h)"]].to_csv("speeds.csv", index=False)
    words = ["data=speeds.csv", "dataset.route.sensors=[d2,d3,d4]", "dataset.route.lengths=[2,2,2]"]
    traffic("train", "model=lstm_cnn", *words, *UNTRACKED, "report=false", "output=run")
    traffic("inspect", *words, "save=tidy.csv")
    stored, origin = pd.read_parquet("run/forecasts.parquet"), pd.Timestamp("2024-01-08 08:00")
    expected = stored[stored.time - stored.step * pd.Timedelta("5min") == origin]["upper"]
    # The tidy file has no truths by departure, so its intervals cannot adapt.
    for file, tolerance in (("speeds.csv", 1e-5), ("tidy.csv", 0.01)):
        recent = pd.read_csv(file, parse_dates=["time"]).query("time <= @origin")
        np.testing.assert_allclose(
            trafficcli.load("run").forecast(recent)["upper"], expected, rtol=tolerance
        )


def test_single_trips_are_each_a_truth(traffic):
    rng = np.random.default_rng(0)
    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 4 * 86400, 4000), "s")
    seconds = rng.normal(300, 15, 4000) * np.where(rng.random(4000) < 0.03, 4, 1)
    pd.DataFrame({"route": "A", "start": starts, "travel time (s)": seconds}).to_csv(
        "trips.csv", index=False
    )
    words = ["data=trips.csv", "dataset.clean=st_dbscan", "dataset.interval=15min", *UNTRACKED]
    traffic(
        "compare", "models=[lstm_cnn,persistence]", *words, "seeds=1", "report=true", "output=c"
    )
    run = RunFolder(next(Path("c/runs").glob("*persistence*")))
    first = pd.read_parquet(run.forecasts).query("step == 1")
    trips = Files(path="trips.csv", clean="st_dbscan", interval="15min").load().trips
    later = trips[trips.kept & (trips.departure >= first.time.min())]
    assert sorted(first.truth) == sorted(later.journey_time)
    assert first.groupby("time").size().max() > 5
    assert 0.92 < run.metrics["test"]["picp"] < 0.98
    assert set(pd.read_csv("c/leaderboard.csv")["points"]) == {run.metrics["test"]["points"]}
    assert (run.path / "plots/trips.png").exists()


@pytest.mark.parametrize(
    ("name", "sensors", "rain"),
    [
        ("amsterdam_journey", 1, False),
        ("m67", 5, False),
        ("kdd2017", 6, True),
        ("kdd2017_trips", 6, True),
    ],
)
@pytest.mark.usefixtures("real_data")
def test_the_named_journey_data_sets(name, sensors, rain):
    panel = DetectorRun.load(spec_of(f"dataset={name}", "model=persistence")).panel
    assert (len(panel.sensors), "rain" in panel.covariates) == (sensors, rain)
    assert 10 < np.nanmedian(panel.labels("journey_time")) < 400
    if name == "kdd2017_trips":
        assert len(panel.trips) == 10136
