"""anyroad with its shipped weights, on simulated roads that they were not trained on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pretrain
import pytest
from pretraining import simulated, views

import trafficcli
from tests.support import demand
from tests.support.helpers import daytime_corridor, fit_data, panel_of
from trafficcli.calibration import predictor
from trafficcli.data.calendar.holidays import Holidays
from trafficcli.data.simulation.corridor import simulate_corridor
from trafficcli.data.task import Task
from trafficcli.errors import UserError
from trafficcli.models.anyroad import model as anyroad
from trafficcli.models.anyroad.days import Days
from trafficcli.models.anyroad.links import Links
from trafficcli.models.anyroad.model import SHIPPED, AnyRoad
from trafficcli.models.anyroad.network import RoadNetwork
from trafficcli.models.anyroad.past import Past, typical_sizes
from trafficcli.models.anyroad.seasonal_features import GUESSES, SeasonalFeatures

UNTUNED = {"model.tune": False}


def untuned(panel, task):
    return AnyRoad(tune=False).fit(fit_data(panel, task))


def counts_panel(days, step="1h", **more):
    table = demand.counts(days, step=step, start="2023-12-04")
    return replace(panel_of(table, step, "flow"), times=table.index, **more)


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 5e6


def test_untuned_it_beats_the_last_value_and_covers():
    panel = replace(simulate_corridor(detectors=4, days=14, seed=3), truth=None)
    task, origins = Task(horizon=6), np.arange(3400, 4000, 2)
    forecast = untuned(panel, task).predict(panel, origins)
    truth = task.outcomes(panel, origins, range(len(panel)))
    last = task.last_values(panel, origins)[:, None]
    assert np.nanmean(abs(forecast.median - truth)) < 0.85 * np.nanmean(abs(last - truth))
    lower, upper = map(forecast.distribution.quantile, task.tails)
    assert 0.91 < np.mean(((lower <= truth) & (truth <= upper))[~np.isnan(truth)]) < 0.99


def test_speeds_of_a_year_ago_do_not_move_the_forecast():
    speeds = np.random.default_rng(0).uniform(85, 115, (420 * 4, 3))
    whole, task = panel_of(speeds, "6h"), Task(horizon=2)
    recent = whole.rows(slice(-300 * 4, None))
    model = untuned(recent, task)
    found, expected = (
        model.predict(own, len(own) - np.arange(9, 0, -1)) for own in (whole, recent)
    )
    np.testing.assert_allclose(found.median, expected.median, atol=0.1)


@pytest.mark.parametrize("target", ["speed", "flow", "journey_time"])
def test_the_unit_and_the_order_of_sensors_do_not_matter(target):
    panel, task, origins = daytime_corridor(), Task(target=target, horizon=3), np.arange(430, 470)
    other = replace(panel, values=1.609 * panel.values).select(panel.sensors[::-1])
    found, turned = (untuned(own, task).predict(own, origins) for own in (panel, other))
    for level in task.tails:
        expected = 1.609 * found.distribution.quantile(level)[..., ::-1]
        np.testing.assert_allclose(turned.distribution.quantile(level), expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("step", "days", "horizon", "zone"),
    [
        ("1h", 420, 24, None),
        ("1h", 130, 168, None),
        ("15min", 30, 100, None),
        ("7min", 20, 205, None),
        ("1D", 420, 31, None),
        ("1h", 130, 24, "Europe/Berlin"),
    ],
)
def test_no_later_reading_reaches_a_far_forecast(step, days, horizon, zone):
    times = pd.date_range(
        "2023-12-04", pd.Timestamp("2023-12-04") + pd.Timedelta(days=days), freq=step, tz=zone
    )
    values = np.random.default_rng(0).poisson(20 + 200 * demand.demand(times), (2, len(times))).T
    panel = replace(
        panel_of(values, step, "flow"),
        times=times.tz_localize(None),
        zone=zone,
        holidays=Holidays(region="DE-NW"),
    )
    model = untuned(panel, Task(target="flow", horizon=horizon))
    spring = panel.times.searchsorted("2024-03-30 23:00")
    for origin in [spring] if zone else len(panel) - horizon - np.array([2, 7, 13]):
        origins, changed = np.array([origin, len(panel) - 1]), panel.values.copy()
        changed[origin + 1 :] = 5000
        expected = model.predict(panel, origins).mean[0]
        found = model.predict(replace(panel, values=changed), origins).mean[0]
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_median_of_four_weeks_is_that_of_pandas():
    panel = counts_panel(45)
    values, days = panel.readings("flow").astype(np.float32), Days(panel, horizon=24)
    found = SeasonalFeatures(days, is_count=True).of(values, values < 0)[
        GUESSES.index("median of four weeks")
    ]
    weeks = pd.concat([pd.DataFrame(values).shift(168 * k) for k in (1, 2, 3, 4)])
    expected = weeks.groupby(level=0).median()
    np.testing.assert_allclose(found[days.day, days.slot][700:], expected[700:], atol=1e-3)


def test_the_sensor_that_leads_is_found_and_its_lead_is_recovered():
    changes = np.random.default_rng(0).normal(0, 0.3, (4001, 20))
    changes[1:, 3] = changes[:-1, 11]
    panel, rows = panel_of(100 + changes.cumsum(axis=0)), range(4001)
    links = Links.fit(Past.of(panel, Task(), typical_sizes(panel, "speed"), rows), len(rows))
    assert links.neighbours[3, 0] == 11
    assert links.skills[3, 0] > 0.5 > 0.1 > links.skills[5, 0]


def test_a_closure_last_year_is_not_forecast_again():
    panel = counts_panel(420)
    closed = panel.times.normalize() == panel.times[-1].normalize() - pd.Timedelta(days=364)
    spoiled = replace(panel, values=np.where(closed[:, None, None], 1.0, panel.values))
    task, origins = Task(target="flow", horizon=24), np.array([len(panel) - 25])
    totals = [untuned(own, task).predict(own, origins).median.sum() for own in (panel, spoiled)]
    assert totals[1] > 0.85 * totals[0]


def test_counts_that_grow_by_half_in_a_year_beat_the_median_of_four_weeks():
    times = pd.date_range("2022-01-03", periods=500 * 24, freq="1h", name="time")
    rates = (demand.demand(times) * 1.5 ** (np.arange(len(times)) / 8760))[:, None] * [900, 400]
    table = pd.DataFrame(np.random.default_rng(0).poisson(rates), times, ["a", "b"])
    run = demand.trained(table, "anyroad", UNTUNED, horizon=24)
    median = pd.concat([table.shift(168 * k) for k in (1, 2, 3, 4)]).groupby(level=0).median()
    rival = (median - table)[run.forecasts["time"].min() :].abs().mean(axis=None)
    assert run.metrics["test"]["per_step"]["24"]["mae"] < 0.92 * rival


@pytest.mark.parametrize("tune", [False, True])
def test_a_sensor_that_was_not_in_training_is_forecast(tune):
    table = demand.counts(50, sizes=(300, 200, 250, 4000))
    settings = {"model.tune": tune} | ({"training.epochs": 1} if tune else {})
    run = demand.trained(table.iloc[:900, :3], "anyroad", settings, horizon=24)
    forecast = run.forecast(table[["d", "c", "b", "a"]].iloc[:-24])
    new = forecast[forecast["sensor"] == "d"].assign(truth=table["d"].iloc[-24:].to_numpy())
    assert len(forecast) == 4 * 24
    assert (new["median"] - new["truth"]).abs().mean() < 0.06 * new["truth"].mean()
    assert demand.covered(new).mean() > 0.8


def test_a_short_file_is_backed_by_the_readings_in_the_run():
    table = demand.counts(50)
    run = demand.trained(table, "anyroad", UNTUNED, horizon=24)
    found = run.forecast(table.iloc[-36:-24]).pivot(index="time", columns="sensor", values="median")
    assert (found - table.iloc[-24:]).abs().mean(axis=None) < 0.12 * table.mean(axis=None)


def test_an_input_known_ahead_moves_the_forecast():
    table = demand.counts(42)
    works = np.repeat(np.random.default_rng(1).random(42 * 4) < 0.3, 6).astype(float)
    frame = demand.long(table.mul(1 - works / 2, axis=0).round()).assign(works=works.repeat(3))
    run = demand.trained(frame, "anyroad", {"dataset.known_ahead": ["works"], **UNTUNED}, horizon=6)
    totals = []
    for planned in (0, 1):
        recent = frame.iloc[: -3 * 36].copy()
        recent.loc[recent.index[-18:], ["flow", "works"]] = np.nan, planned
        totals.append(run.forecast(recent)["median"].sum())
    assert totals[1] / totals[0] == pytest.approx(0.5, abs=0.05)


def test_a_run_keeps_the_weights_that_it_used(tmp_path):
    (own := tmp_path / "own.safetensors").write_bytes(SHIPPED.read_bytes())
    table = demand.counts(20)
    run = demand.trained(table, "anyroad", {"model.pretrained": str(own), **UNTUNED})
    expected = run.forecast(table)
    own.write_text("no weights")
    pd.testing.assert_frame_equal(trafficcli.load(run.path).forecast(table), expected)
    with pytest.raises(UserError, match="cannot be read as anyroad's weights"):
        demand.trained(table, "anyroad", {"model.pretrained": str(own), **UNTUNED})


@pytest.mark.parametrize(
    ("step", "variable", "horizon", "said"),
    [
        ("5min", "speed", 12, None),
        ("1D", "flow", 31, None),
        ("10s", "speed", 3, "steps from a minute to a day"),
        ("7D", "flow", 2, "steps from a minute to a day"),
        ("1h", "flow", 200, "ahead"),
        ("5min", "occupancy", 3, "takes occupancy for a count"),
    ],
)
def test_it_says_what_it_was_not_trained_for(caplog, step, variable, horizon, said):
    panel = panel_of(np.random.default_rng(0).uniform(50, 60, (400, 2)), step, variable)
    model = untuned(panel, Task(target=variable, horizon=horizon))
    assert said in caplog.text if said else not caplog.text
    assert model.predict(panel, np.array([399])).median == pytest.approx(55, abs=10)


def test_forecasts_in_parts_equal_those_made_at_once(monkeypatch):
    panel, task = daytime_corridor(), Task(history=6, horizon=3)
    fitted = predictor.Predictor.fit(AnyRoad(tune=False), fit_data(panel, task))
    origins = task.origins(panel, range(400, len(panel)))

    def table():
        return pd.concat(
            [fitted.table(panel, own) for own in fitted.blocks(panel, origins)], ignore_index=True
        )

    expected = table()
    monkeypatch.setattr(predictor, "POINTS_HELD", 200)
    monkeypatch.setattr(anyroad, "MOST_CELLS", 150)
    pd.testing.assert_frame_equal(table(), expected, rtol=1e-4)


def test_pretraining_learns_and_is_repeatable(monkeypatch, tmp_path):
    monkeypatch.setattr(views, "MIXTURE", [(views.ROADS, "speed", "5min", 6, 1)])
    monkeypatch.setattr(simulated, "CELLS", 16)
    pool, again = (pretrain.gather(3000, without=[], seed=1) for _ in range(2))
    assert all(np.array_equal(pool[name], again[name]) for name in pool)

    network = RoadNetwork(16, 8, 1)
    batch = pretrain.to_tensors(pool, pretrain.choose_device("cpu"))
    before = pretrain.loss(network, batch, 0).item()
    pretrain.pretrain(pool, 60, 0, network)
    assert pretrain.loss(network.cpu(), batch, 0).item() < 0.9 * before
    pretrain.write_weights(network, tmp_path / "tiny.safetensors")
    assert len(anyroad.read_pretrained(tmp_path / "tiny.safetensors")["sensor.weight"]) == 16
