"""The same notices wherever a result goes, and no others."""

import io
import json
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import trafficcli
from tests.notices.roads import (
    SMALL,
    changed,
    codes,
    listed,
    listed_on,
    page_of,
    road,
    train,
    written,
)
from trafficcli.notices import Notice, period_of
from trafficcli.reporting.text.cautions import ON_THE_SCORES

pytestmark = pytest.mark.usefixtures("_quick")


def troubled():
    """Its runs have notices from the reader, from the cleaning, and on their scores."""
    table = changed(road(10), "a", 0, "2024-01-03", "2024-01-03 23:00")
    table.loc[(table.time >= "2024-01-09 12:00") & (table.time.dt.hour % 2 == 0), "speed"] -= 50
    return written(pd.concat([table, table.head(1).assign(speed=50)]))


@pytest.fixture
def logged(monkeypatch):
    """The notices that the logger gets. A command keeps its records from `caplog`."""
    notices, handler = [], logging.Handler()
    handler.emit = lambda record: notices.append(record.notice)
    monkeypatch.setattr(logging.getLogger("trafficcli.notices"), "handlers", [handler])
    return notices


def stored(folder):
    notices = json.loads(Path(folder, "notices.json").read_text())["notices"]
    return list(map(Notice.from_json, notices))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(road(), more={"report": False}, output=tmp_path_factory.mktemp("shared") / "run")


def test_terminal_logger_result_folder_and_page_agree(traffic, logged):
    words = [f"{key}={value}" for key, value in SMALL.items()]
    printed = traffic("train", f"data={troubled()}", "model=persistence", *words, "output=run")
    result = trafficcli.RunResult("run")
    assert {"repeats_averaged", "faulty_readings", "low_coverage"} <= set(codes(result.notices))
    assert logged == stored("run") == result.notices
    warnings = re.findall(r"^warning: (.*) \[(\w+)\]$", printed, re.MULTILINE)
    assert [(code, text) for text, code in warnings] == listed(result.notices)
    assert listed_on(result.report) == listed(result.notices)
    assert all(repr(result).count(notice.text) == 1 for notice in result.notices)


def test_a_sound_result_has_no_notices_after_a_troubled_one(run):
    assert trafficcli.forecast(road(1, sensors="ab"), run).notices
    sound = trafficcli.forecast(road(1), run)
    assert sound.notices == []
    assert 'id="notices"' not in page_of(sound).read_text("utf-8")


STUDIES = {
    "compare": lambda data, **named: trafficcli.compare(
        data, models=["persistence", "seasonal_naive"], **named
    ),
    "sweep": lambda data, **named: trafficcli.sweep(
        data, "persistence", {"task.history": [3, 4]}, **named
    ),
    "backtest": lambda data, **named: trafficcli.backtest(data, "persistence", folds=2, **named),
}


@pytest.mark.parametrize(("study", "jobs"), [*((name, 1) for name in STUDIES), ("compare", 2)])
def test_a_study_has_the_notices_of_its_runs_but_for_those_on_scores(study, jobs, logged):
    result = STUDIES[study](troubled(), jobs=jobs, horizon=2, overrides={"mlflow.enabled": False})
    first, second = map(stored, sorted(result.path.glob("runs/*")))
    # The study has read the data, so in one process both runs have it from the cache.
    assert {"repeats_averaged", "faulty_readings"} <= set(codes(first)) & set(codes(second))
    assert set(ON_THE_SCORES) & set(codes(first))
    shared = [notice for notice in first + second if notice.code not in ON_THE_SCORES]
    assert sorted(listed(result.notices)) == sorted(set(listed(shared)))
    assert {n.code: n.period for n in result.notices}["short_validation"] == period_of(
        [time for n in shared if n.code == "short_validation" for time in n.period]
    )
    assert logged == result.notices
    assert listed_on(result.report) == listed(result.notices)


def test_a_comparison_of_earlier_runs_has_their_notices():
    runs = [
        train(troubled(), name, {"report": False}) for name in ("persistence", "seasonal_naive")
    ]
    result = trafficcli.compare(runs, overrides={"mlflow.enabled": False})
    assert codes(result.notices) == ["repeats_averaged", "faulty_readings", "short_validation"]
    assert listed_on(result.report) == listed(result.notices)


def test_the_mlflow_model_keeps_its_columns_and_adds_the_notices(run):
    from mlflow.pyfunc import scoring_server

    from trafficcli._serving.mlflow_model import _load_pyfunc

    def answer(table):
        request, body = table.astype({"time": str}).to_dict("records"), io.StringIO()
        scoring_server.predictions_to_json(model.predict(request), body)
        return json.loads(body.getvalue())["predictions"]

    model, lacking = _load_pyfunc(str(run.path / "model")), road(1, sensors="ab")
    first, *others = answer(lacking)
    assert list(first) == [*run.forecast(lacking).columns, "notices"]
    notices = list(map(Notice.from_json, first["notices"]))
    assert codes(notices) == ["missing_sensor", "silent_sensor"]
    assert notices == trafficcli.forecast(lacking, run).notices
    assert [row["notices"] for row in others] == [None] * 5
    assert answer(road(1))[0]["notices"] == []


@pytest.mark.parametrize("opened", [trafficcli.RunResult, trafficcli.load])
def test_a_bare_table_has_its_notices_and_can_be_saved(run, opened):
    model, lacking = opened(run), road(1, sensors="ab")
    expected = [notice.as_json() for notice in trafficcli.forecast(lacking, run).notices]
    for _ in range(2):
        table = model.forecast(lacking)
        assert table.attrs["notices"] == expected != []
    table.to_parquet("table.parquet")
    assert pd.read_parquet("table.parquet").attrs["notices"] == expected
    assert model.forecast(road(1)).attrs["notices"] == []


def test_markup_in_a_name_stays_text(run):
    name = "</li></section><script>alert(1)</script> &amp;"
    page = page_of(trafficcli.forecast(road(1, sensors=[*"abc", name]), run))
    assert name in dict(listed_on(page))["unknown_sensor"]
    assert "<script>alert" not in page.read_text("utf-8")


def test_calls_from_threads_equal_those_made_in_turn(run):
    def forecast(number):
        table = changed(road(3, sensors=[*"abc", f"s{number}"]), f"s{number}", None)
        if number % 2:
            return trafficcli.forecast(table.fillna({"speed": 70 + table.time.dt.hour}), run)
        return trafficcli.forecast(table, horizon=1 + number // 2)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(forecast, range(12)))
    for number, result in enumerate(together):
        alone = forecast(number)
        pd.testing.assert_frame_equal(result.table, alone.table)
        assert result.notices == alone.notices
        assert [n.sensors for n in result.notices if n.sensors] == [[f"s{number}"]]
