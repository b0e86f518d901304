from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_absolute_percentage_error, r2_score

from tests.support.helpers import QUICK
from trafficcli._config.composing import choices
from trafficcli.exhibits import Table
from trafficcli.notices import collecting
from trafficcli.reporting.plots.leaderboard import as_latex, as_markdown
from trafficcli.reporting.plots.overlay import eventful_stretch
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.leaderboards import rank_forecasts
from trafficcli.runs.kinds.settings import LeaderboardSettings


def leaderboard(folder):
    return pd.read_csv(f"{folder}/leaderboard.csv", index_col="model")


def test_compare_trains_over_seeds_and_agrees_with_the_runs_own_scores(traffic):
    words = ["models=[persistence,mlp]", "seeds=2", "model.hidden=8", "+compare.groups.start=[d1]"]
    assert "±" in traffic("compare", *words, *QUICK, "output=c")
    board = leaderboard("c")
    runs = [RunFolder(path) for path in Path("c/runs").glob("*mlp*")]
    assert board["seeds"].to_dict() == {"mlp": 2, "persistence": 1, "last value": 1}
    assert runs[0].config["model"]["hidden"] == 8
    tests, mlp = [run.metrics["test"] for run in runs], board.loc["mlp"]
    for score in ("mae", "rmse", "interval_score", "picp", "mpiw"):
        assert mlp[score] == pytest.approx(np.mean([test[score] for test in tests]))
        assert mlp[f"{score}_std"] == pytest.approx(np.std([test[score] for test in tests], ddof=1))
        assert mlp[f"{score}_low"] <= mlp[score] <= mlp[f"{score}_high"]
    assert mlp["rmse_step_2"] == pytest.approx(
        np.mean([test["per_step"]["2"]["rmse"] for test in tests])
    )
    assert mlp["mae_skill"] == pytest.approx(1 - mlp["mae"] / tests[0]["last_value"]["mae"])

    slices = pd.read_csv("c/slices.csv", index_col=["slice", "model"])["mae"]
    for name, kind, key in [
        ("start", "per_sensor", "d1"),
        ("evening_peak", "per_period", "evening_peak"),
    ]:
        assert slices[name, "mlp"] == pytest.approx(
            np.mean([test[kind][key]["mae"] for test in tests])
        )
    pairs = pd.read_csv("c/tests.csv", index_col=["score", "model", "other"])
    assert pairs["p_value"]["mae", "persistence", "last value"] == 1
    assert all(
        Path("c", name).exists() for name in ("leaderboard.md", "leaderboard.tex", "report.html")
    )

    traffic("compare", "runs=[c]", "output=again", "mlflow.enabled=false")
    pd.testing.assert_frame_equal(leaderboard("again"), board, check_like=True)


def test_the_chosen_scores_are_shown_and_a_single_seed_is_marked(traffic):
    scores = ["mape", "r2", "mae_p_value", "mpiw_captured", "raw_mpiw_captured", "raw_ece_squared"]
    words = ["models=[persistence,mlp]", "seeds=1", f"compare.scores=[{','.join(scores)}]"]
    printed = traffic("compare", *words, *QUICK, "output=c")
    board, test = leaderboard("c"), RunFolder(next(Path("c/runs").glob("*mlp*"))).metrics["test"]
    for score in ("mape", "r2", "mpiw_captured", "ece_squared"):
        assert board[score]["mlp"] == pytest.approx(test[score])
    for score in ("picp", "mpiw_captured", "ece_squared"):
        assert board[f"raw_{score}"]["mlp"] == pytest.approx(test["raw"][score])
    assert board["r2"]["last value"] == pytest.approx(test["last_value"]["r2"])
    assert list(board.index[board["one_seed"]]) == ["mlp"]

    markdown, latex, report = (
        Path("c", name).read_text() for name in ("leaderboard.md", "leaderboard.tex", "report.html")
    )
    assert markdown.startswith("| Model | MAPE % | R² | p (MAE) | Width (captured) | Raw width")
    assert f"{test['raw']['ece_squared']:.3f} |" in markdown
    assert all("† Rests on one seed" in text for text in (printed, markdown, report))
    assert latex.isascii()


def test_each_sensor_is_scored_in_the_named_hours_and_the_chosen_one_is_drawn(traffic):
    hours = ["+compare.hours.jam=[8,9.5]", "+compare.hours.night=[23,1]", "compare.sensors=[d2]"]
    printed = traffic("compare", "models=[kf]", *hours, *QUICK, "task.horizon=1", "output=c")
    assert "jam, d2: kf" in printed
    assert "d1: kf" not in printed
    assert "Forecasts at sensor d2" in Path("c/report.html").read_text()
    assert "†" not in printed

    scores = pd.read_csv("c/sensors.csv", index_col=["period", "sensor", "model"])
    forecasts = pd.read_parquet(next(Path("c/runs").glob("*/forecasts.parquet"))).set_index("time")
    for period, span in {"jam": ("08:00", "09:30"), "night": ("23:00", "01:00")}.items():
        rows = forecasts[forecasts["sensor"] == "d1"].between_time(*span, inclusive="left")
        found, truth = scores.loc[period, "d1", "kf"], rows["truth"]
        widths = (rows["upper"] - rows["lower"])[truth.between(rows["lower"], rows["upper"])]
        assert found["points"] == len(rows)
        assert found["r2"] == pytest.approx(r2_score(truth, rows["mean"]))
        assert found["mape"] / 100 == pytest.approx(
            mean_absolute_percentage_error(truth, rows["median"])
        )
        assert found["mpiw_captured"] == pytest.approx(widths.sum() / len(rows))


def test_the_overlay_shows_the_largest_surprise_and_spans_no_night():
    times = pd.date_range("2024-01-01", periods=3 * 288, freq="5min")
    surprise = pd.Series(1.0, times).between_time("06:00", "20:00")
    surprise["2024-01-02 06:30":"2024-01-02 07:00"] = 9
    shown = eventful_stretch(surprise, pd.Timedelta("5min"))
    assert list(shown) == list(pd.date_range("2024-01-02 06:00", periods=48, freq="5min"))


def test_runs_are_scored_on_common_points_or_refused(traffic):
    def train(output, *words):
        traffic(
            "train", "model=persistence", *QUICK, "dataset.hours=[6,22]", f"output={output}", *words
        )

    train("a")
    train("longer history", "task.history=60")
    train("other data", "dataset.seed=1")
    train("other split", "dataset.split.test=0.9")
    words = ["runs=[a,longer history]", "compare.scores=[r2,raw_ece]", "mlflow.enabled=false"]
    printed = traffic("compare", *words, "output=c")
    assert "left out" in printed
    assert "raw_ece can be compared only" in printed
    board = leaderboard("c")
    assert set(board["points"]) == {RunFolder(Path("longer history")).metrics["test"]["points"]}
    assert board["mae"].nunique() == 1
    for difference in ("data", "split"):
        assert f"differ in their {difference}" in traffic(
            "compare", f"runs=[a,other {difference}]", status=2
        )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "Give models="),
        ("models=[kf,gbd]", "Did you mean 'gbdt'"),
        ("models=[kf] model.lam=1", "None of"),
        ("models=[kf] compare.scores=[mae,raw_pcip]", "Did you mean 'raw_picp'"),
        ("models=[kf] compare.scores=[miss_rate]", "no score of this data"),
        ("models=[kf] compare.sensors=[d99]", "names sensor 'd99'"),
        ("models=[kf] +compare.hours.jam=[8,8]", "ends when it begins"),
        ("models=[kf] +compare.hours.jam=[8,25]", "less than or equal to 24"),
        ("models=[kf] +compare.hours.free=[8,9]", "standard slice"),
        ("models=[kf] +compare.hours.x=[8,9] +compare.groups.x=[d1]", "both name"),
    ],
)
def test_a_mistake_in_a_comparison_is_named(traffic, words, message):
    assert message in traffic("compare", *words.split(), "output=c", status=2)
    assert not Path("c").exists()


@pytest.mark.parametrize("group", ["experiment", "sweep"])
def test_every_study_composes(traffic, group):
    for name in choices(group):
        command = "compare" if group == "experiment" else "sweep"
        assert "dataset:" in traffic(command, f"{group}={name}", "--cfg", "job")


def test_names_stay_text_in_markdown_and_latex():
    table = Table("", "", "95%", ["Model", "MAE"], [["gru_kf|<b>", "1 ± 2"]])
    assert r"| gru_kf\|\<b\> | 1 ± 2 |" in as_markdown(table)
    assert r"gru\_kf$|$$<$b$>$ & 1 $\pm$ 2 \\" in as_latex(table)
    assert r"\caption{95\%}" in as_latex(table)


def test_chosen_point_scores_are_drawn_by_step(traffic):
    words = ["models=[persistence,knn]", "compare.scores=[mae,mape,exact_share]", *QUICK]
    traffic("compare", *words, "output=c")
    assert Path("c/plots/scores_by_step.png").exists()


def test_congested_windows_are_those_within_twenty_minutes_of_a_jam(traffic):
    traffic("train", "model=persistence", *QUICK, "output=run")
    table = pd.read_parquet("run/forecasts.parquet")
    slow = table.truth.quantile(0.01)
    traffic("compare", "runs=[run]", f"compare.congested_below={slow}", "output=c")
    assert "Raise it" in traffic("compare", "runs=[run]", "compare.congested_below=0.1", status=2)
    jams = table.loc[table.truth < slow, "time"].unique()
    origins = table.time - table.step * pd.Timedelta("5min")
    near = origins.map({t: (abs(jams - t) <= pd.Timedelta("20min")).any() for t in set(origins)})
    assert 0 < near.mean() < 0.9
    errors = (table["median"] - table.truth).abs()[near].groupby(table.step).mean()
    assert leaderboard("c").loc["persistence", "mae"] == pytest.approx(errors.mean())


def test_only_a_comparison_of_existing_runs_goes_without_its_report(traffic):
    traffic("train", "model=persistence", *QUICK, "dataset.hours=[6,22]", "output=a")
    contenders = {"persistence": [RunFolder(Path("a"))]}
    settings = LeaderboardSettings(hours={"night": (1, 2)})
    for name, config in {"existing": {"runs": ["a"]}, "trained": {}}.items():
        folder = RunFolder.create(Path(name), "compare", config | {"report": False})
        with collecting() as notices:
            rank_forecasts(folder, contenders, {}, Mock(), settings)
        assert "empty_hours" in [notice.code for notice in notices]
        assert (folder.path / "leaderboard.csv").exists()
        assert (folder.path / "report.html").exists() == (name == "trained")
