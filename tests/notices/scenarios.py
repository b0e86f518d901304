"""For each code, a call that raises it.

A new code needs a word in the `raises` of a scenario that is here, or a scenario of its own.
"""

import json
import os
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import trafficcli
from tests.notices.roads import SMALL, changed, road, train, written
from tests.support.tracks import recordings, track_table
from trafficcli.distributions import Forecast, Gaussian
from trafficcli.errors import TrainingError
from trafficcli.models.base import Forecaster

# By code: the scenario, and the sensors and period of the first notice with that code.
SCENARIOS = {}


def raises(*plain, **detailed):
    """plain: the codes whose notices name no sensor and no period. detailed: see `about`."""

    def register(scenario):
        for code, details in (dict.fromkeys(plain, about()) | detailed).items():
            assert code not in SCENARIOS
            SCENARIOS[code] = (scenario, *details)
        return scenario

    return register


def about(sensors="", first=None, last=None):
    """sensors: a letter for each."""
    return list(sensors), first and (pd.Timestamp(first), pd.Timestamp(last or first))


class Doubtful(Forecaster):
    """Always says 80, reads the flow and the rain ahead, and doubts itself."""

    fails: bool = False
    reads_ahead = property(lambda self: True)
    inputs = property(lambda self: ("speed", "flow"))
    history_wanted = property(lambda self: pd.Timedelta(weeks=1))

    def learn(self, data, options):
        if self.fails:
            raise TrainingError("It was told to fail.")
        return {"mean": np.array(80.0)}

    def predict(self, panel, origins):
        mean = np.full((len(origins), self.task.horizon, len(panel.sensors)), self.weights["mean"])
        return Forecast(mean, Gaussian(mean, np.ones_like(mean)))

    def doubts(self, panel):
        return ["It always says the same."]


def with_more_columns(table):
    return table.assign(flow=(table.speed * 10).round(), rain=table.time.dt.hour % 3)


@cache
def doubtful_run():
    table = with_more_columns(road())
    table["time"] = table.time.dt.strftime("%Y-%m-%dT%H:%M+01:00")
    more = {"dataset.known_ahead": ["rain"], "dataset.weekdays_only": True, "report": False}
    return train(written(table, "training.csv"), Doubtful, more)


@raises(
    "no_holiday_in_data",
    "known_ahead_unused",
    "unused_setting",
    sensor_left_out=about("d"),
    faulty_readings=about("a", "2024-01-05 00:00", "2024-01-05 23:00"),
    changed_scale=about("b", "2024-01-09 00:00", "2024-01-20 23:00"),
)
def broken_detectors():
    table = changed(road(sensors="abcd"), "d", np.nan, last="2024-01-19")
    table = changed(table, "a", 0, "2024-01-05", "2024-01-05 23:00")
    table = changed(table, "b", table.speed / 3, "2024-01-09")
    holidays = written("date\n2023-12-25\n", "holidays.csv")
    more = {"dataset.holidays": holidays, "dataset.known_ahead": ["rain"]}
    return train(table.assign(rain=table.time.dt.hour % 3), more=more, seed=3)


@raises(truth_unlike_readings=about("abc"))
def a_truth_in_another_unit():
    table = road()
    return train(table.assign(survey=table.speed / 1.6), more={"dataset.truth": "survey"})


@raises(
    worse_than_simple_rule=about("", "2024-01-09 12:00", "2024-01-10 23:00"),
    low_coverage=about("", "2024-01-09 12:00", "2024-01-10 23:00"),
    short_validation=about("", "2024-01-08 00:00", "2024-01-09 11:00"),
)
def roadworks_in_the_test_period():
    table = road(10)
    table.loc[table.time >= "2024-01-09 12:00", "speed"] -= 30
    return train(table, "historical_average", {"calibration.enabled": False})


@raises(
    "outside_pretraining",
    under_two_days=about("", "2024-01-05 00:00", "2024-01-05 23:00"),
    no_like_day=about("abc", "2024-01-06 00:00", "2024-01-06 01:00"),
)
def one_friday_of_another_variable():
    table = road(1, start="2024-01-05").rename(columns={"speed": "occupancy"})
    return trafficcli.forecast(table, target="occupancy", horizon=2)


@raises(
    "flow_without_unit",
    under_a_week=about("", "2024-01-01 00:00", "2024-01-04 18:00"),
    partly_counted=about("abc", "2024-01-04 18:00"),
    unfinished_step=about("", "2024-01-04 18:00", "2024-01-04 19:00"),
)
def four_days_in_longer_steps():
    table = road(4).assign(flow=lambda table: table.speed.round()).iloc[:-12]
    return trafficcli.forecast(table, horizon="24h", overrides={"dataset.interval": "6h"})


@raises(
    "missing_input",
    "speed_without_unit",
    "steps_joined",
    "model_doubt",
    "known_ahead_missing",
    "known_ahead_beyond_range",
    "other_utc_offset",
    missing_sensor=about("c"),
    unknown_sensor=about("z"),
    silent_sensor=about("c", "2024-02-03 00:00", "2024-02-03 01:00"),
    untrained_time=about("", "2024-02-03 01:00"),
    short_history=about("", "2024-02-03 00:00", "2024-02-03 01:00"),
    short_memory=about("", "2024-02-03 00:00", "2024-02-03 01:00"),
)
def a_saturday_night_unlike_the_training_data():
    table = road(1, "30min", "abz", "2024-02-03").head(18).assign(rain=50)
    table["speed"] = (table.speed / 1.6).where(table.time < "2024-02-03 02:00")
    table["time"] = table.time.dt.strftime("%Y-%m-%dT%H:%M+02:00")
    return trafficcli.forecast(written(table), doubtful_run())


@cache
def plain_run():
    return train(road(), more={"report": False})


def read(path, **options):
    """A forecast from a file, which costs less than a run."""
    overrides = {f"dataset.{key}": value for key, value in options.items()}
    return trafficcli.forecast(path, plain_run(), overrides=overrides)


@raises(
    "unreadable_cells",
    "rows_left_out",
    "stray_time",
    "ids_merged",
    "skipped_time",
    "unit_overruled",
    "cut_short",
    repeats_averaged=about("b", "2024-03-29 05:00"),
)
def an_untidy_export():
    table = road(3, start="2024-03-29").rename(columns={"speed": "speed (mph)"})
    rows = ["2024-04-01 00:00:00,a,broken", "2024-04-01 00:00:00,,80", "2042-04-01 00:00:00,a,80"]
    rows += ["2024-03-29 05:00:00,b,50", "2024-04-01 00:00:00,C,80", "2024-04-01 01:00:00,a"]
    path = written(Path(written(table)).read_text() + "\n".join(rows))
    return read(path, timezone="Europe/Amsterdam", **{"units.speed": "km/h"})


@raises("utc_times", "missing_pages", "percentile_speed")
def one_page_of_a_download():
    table = road(1).rename(columns={"speed": "speed_85th_percentile"})
    table["time"] = table.time.dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return read(written(json.dumps({"total": 999, "rows": table.to_dict("records")}), "road.json"))


@raises("no_dates", "foreign_unit", "one_mode", "unsure_encoding")
def a_survey_of_one_day():
    table = road(1).rename(columns={"speed": "speed (knots)"})
    table = table.assign(time=table.time.dt.strftime("%H:%M"), remark="Проспект Мира, север")
    path = written(table.assign(**{"Bike Total": 3, "Car Total": 40}), encoding="cp1251")
    return trafficcli.forecast(path, horizon=2)


@raises("table_passed_over")
def a_summary_beside_the_readings():
    written(road(1), "export/readings.csv")
    written(road(1).assign(time=lambda table: table.time.dt.strftime("%H:%M")), "export/usual.csv")
    return read("export")


@raises("guessed_speed")
def vehicles_without_a_header():
    random = np.random.default_rng(0)
    seconds = np.cumsum(random.integers(1, 200, 1500))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    path = written("".join(f"{time},{random.integers(40, 70)}\n" for time in times))
    return trafficcli.forecast(path, horizon=2)


@raises(
    "odd_times",
    "odd_values",
    "unused_column",
    "blanks_may_be_zeros",
    "mostly_unread",
    "not_a_series",
    counted_twice=about("c"),
    not_a_sensor=about("d"),
)
def counts_that_cannot_be_right():
    times = pd.date_range("2024-01-01", periods=200, freq="h")
    by_night = np.random.default_rng(0).poisson(np.where(times.hour < 6, 9e4, 2), (2, len(times)))
    flows = dict(zip("abcd", [*by_night + 1, by_night.sum(axis=0) + 2, 1], strict=True))
    table = pd.DataFrame(flows, times.rename("time")).melt(ignore_index=False, var_name="sensor")
    table = table.rename(columns={"value": "count"}).sort_index(kind="stable").reset_index()
    table["other"] = np.random.default_rng(1).poisson(table["count"] * (1 + table.index % 3))
    table.loc[~table.time.dt.hour.isin([0, 2, 5, 8, 10, 13, 17, 19, 22]), "count"] = np.nan
    notes = "Limits," + "1," * 2000 + "\n"
    path = written(notes + table.to_csv(index=False))
    return trafficcli.forecast(path, horizon=2, overrides={"dataset.header_rows": [2, 2]})


@raises(
    "region_needed",
    "other_weekend",
    mixed_intervals=about("c", "2024-01-01 00:00", "2024-01-20 22:00"),
    gaps_filled=about("a", "2024-01-03 00:00"),
)
def daily_totals_with_quiet_fridays():
    table = road().rename(columns={"speed": "count"})
    table["count"] = (table["count"] * np.where(table.time.dt.day_of_week == 4, 0.3, 1)).round()
    table = table[(table.sensor != "c") | (table.time.dt.hour % 2 == 0)]
    table = table[(table.sensor != "a") | (table.time != "2024-01-03 05:00")]
    keys = {"dataset.interval": "1D", "dataset.holidays": "GB"}
    return trafficcli.forecast(table, horizon=2, overrides=keys)


@raises(
    beyond_present=about("a", "2024-01-07 05:00"),
    late_sensor=about("b", "2024-01-06 19:00", "2024-01-06 23:00"),
    reads_zero_now=about("c", "2024-01-06 23:00"),
)
def a_feed_with_three_faults():
    table = changed(road(6, sensors="abcde"), "c", 0, "2024-01-06 23:00")
    table = changed(table, "b", np.nan, "2024-01-06 20:00")
    table.loc[table.index[table.sensor == "a"][-1], "time"] += pd.Timedelta("6h")
    return trafficcli.forecast(table, horizon=2)


@raises(route_bridged=about("b", "2024-01-06 19:00", "2024-01-06 23:00"))
def a_route_with_a_dead_detector():
    table = changed(road(6), "b", np.nan, "2024-01-06 20:00")
    route = {"sensors": list("abc"), "lengths": [1, 1, 1]}
    keys = {"dataset": {"route": route, "units": {"speed": "km/h"}}}
    return trafficcli.forecast(table, horizon=2, overrides=keys)


@raises("edges_unweighted", "graph_without_edges", not_in_graph=about("c"))
def a_graph_of_another_road():
    graph = written("from,to,lanes,limit\na,x,2,80\nb,y,3,100\n", "graph.csv")
    return train(road(), more={"dataset.graph": graph})


@raises("no_map")
def tracks_without_a_map():
    for number, recording in enumerate(recordings()):
        written(track_table(recording), f"recordings/vehicle_tracks_{number:03}.csv")
    more = {"dataset": "tracks", "mlflow.enabled": False}
    return trafficcli.train("recordings", "kinematic", overrides=more)


@raises("run_failed", "unknown_score")
def a_sweep_with_a_failure():
    table, more = with_more_columns(road()), SMALL | {"sweep.show": ["mae", "miss_rate"]}
    return trafficcli.sweep(table, Doubtful, {"model.fails": [False, True]}, overrides=more)


@raises("unequal_points", "empty_hours", nothing_to_draw=about("c"))
def a_comparison_of_mornings():
    table, more = changed(road(), "c", np.nan, "2024-01-15"), {"dataset.hours": [5, 13]}
    runs = [train(table, more=more | {"task.history": n, "report": False}) for n in (2, 4)]
    shown = {"+compare.hours.night": [1, 2], "compare.sensors": ["c"], "compare.scores": ["crps"]}
    return trafficcli.compare(runs, overrides=shown | {"mlflow.enabled": False})


@raises("mlflow_failed", "device_elsewhere")
def a_login_node_with_a_broken_store():
    store = Path(written("This is no database.", "store")).absolute() / "mlflow.db"
    more = {"mlflow.enabled": True, "launcher": "submitit_local"}
    with mock.patch.dict(os.environ, MLFLOW_TRACKING_URI=f"sqlite:///{store}"):
        return train(road(), more=more, device="cuda:99")


@raises("deleted_experiment")
def a_deleted_experiment():
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path('outputs/mlflow.db').absolute()}")
    client.delete_experiment(client.create_experiment("traffic"))
    return train(road(), more={"mlflow.enabled": True})
