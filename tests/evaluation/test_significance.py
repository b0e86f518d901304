import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from trafficcli.evaluation.comparison import compare
from trafficcli.evaluation.significance import (
    bootstrap_weights,
    confidence_interval,
    diebold_mariano,
    holm,
    memory,
)
from trafficcli.evaluation.trajectory_scores import rank


def errors(rng, persistence, steps=1500, sensors=5):
    """Autocorrelated in time, and half shared among sensors."""
    shocks = rng.normal(size=(steps + 200, sensors)) + rng.normal(size=(steps + 200, 1))
    return signal.lfilter([1], [1, -persistence], shocks, axis=0)[200:]


@pytest.mark.parametrize("persistence", [0.0, 0.8, 0.95])
def test_equally_good_forecasters_are_told_apart_at_the_nominal_rate(persistence):
    rng = np.random.default_rng(0)
    ours, naive = [], []
    for _ in range(1500):
        differences = np.abs(errors(rng, persistence)) - np.abs(errors(rng, persistence))
        ours.append(diebold_mariano(differences.sum(axis=1))[1] < 0.05)
        naive.append(abs(differences.mean()) > 1.96 * differences.std() / differences.size**0.5)
    print(f"rejected {np.mean(ours):.3f}; as if independent {np.mean(naive):.3f}")
    assert 0.035 <= np.mean(ours) <= 0.07
    assert np.mean(naive) > 0.1


def test_a_better_forecaster_is_found():
    rng = np.random.default_rng(0)
    statistic, p_value = diebold_mariano(
        (np.abs(errors(rng, 0.8)) - 1.3 * np.abs(errors(rng, 0.8))).sum(1)
    )
    assert statistic < 0
    assert p_value < 0.001


def test_memory_of_an_autoregression():
    assert memory(errors(np.random.default_rng(0), 0.8, 100_000, 1)[:, 0]) == pytest.approx(
        9, rel=0.1
    )


def test_the_bootstrap_has_the_spread_of_an_autocorrelated_mean():
    rng = np.random.default_rng(0)
    series = errors(rng, 0.8, 20_000, 1)[:, 0]
    means = bootstrap_weights(series, 500, rng) @ series / len(series)
    assert means.std() == pytest.approx(np.sqrt(2 / len(series)) / (1 - 0.8), rel=0.15)


def test_holm_multiplies_the_least_p_most_and_keeps_the_order():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def seed_losses(rng, days, seed_spread, seeds=3, factor=1.0):
    """[seed, time]. All meet the same `days`; each seed is better or worse throughout."""
    quality = factor * (1 + seed_spread * rng.normal(size=(seeds, 1)))
    own = errors(rng, 0.8, len(days), seeds).T
    return quality * np.abs(days + 0.1 * own)


def found_share(seed_spread, factor, seeds=3, splits=1000):
    """How often two models differ at 5%: with their seeds counted, and without."""
    rng, p_values = np.random.default_rng(0), []
    for _ in range(splits):
        days = errors(rng, 0.8, sensors=1)[:, 0]
        ours, theirs = (seed_losses(rng, days, seed_spread, seeds, own) for own in (1, factor))
        differences, means = ours.mean(0) - theirs.mean(0), (ours.mean(1), theirs.mean(1))
        p_values.append([diebold_mariano(differences, given)[1] for given in (means, ())])
    counted, ignored = np.mean(np.array(p_values) < 0.05, axis=0)
    print(f"{seeds} seeds, spread {seed_spread}, factor {factor}: {counted:.3f}, not {ignored:.3f}")
    return counted, ignored


@pytest.mark.parametrize(("spread", "seeds"), [(0, 3), (0.01, 3), (0.03, 3), (0.03, 2), (0.03, 5)])
def test_a_model_is_seldom_told_from_itself(spread, seeds):
    counted, ignored = found_share(spread, 1.0, seeds)
    assert counted <= 0.08
    assert ignored > 0.15 or not spread


@pytest.mark.parametrize(("spread", "least"), [(0, 0.95), (0.01, 0.9), (0.02, 0.4)])
def test_a_gap_of_five_percent_is_still_found(spread, least):
    assert found_share(spread, 1.05, splits=300)[0] >= least


def test_where_only_seeds_vary_the_test_is_welchs_and_the_interval_students():
    ours, theirs = np.array([1.0, 1.2, 1.5]), np.array([1.4, 2.0, 1.9, 2.6])
    found = diebold_mariano(np.full(50, ours.mean() - theirs.mean()), (ours, theirs))
    assert found == pytest.approx(tuple(stats.ttest_ind(ours, theirs, equal_var=False)))
    expected = stats.ttest_1samp(ours, 0).confidence_interval()
    assert confidence_interval(ours, np.full(99, ours.mean())) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("spread", [0.0, 0.05, 0.2])
def test_the_interval_covers_the_score_of_other_days_and_seeds(spread):
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        days = 1 + 0.05 * rng.normal()
        by_seed = days + spread * rng.normal(size=3)
        low, high = confidence_interval(by_seed, by_seed.mean() + 0.05 * rng.normal(size=500))
        covered.append(low <= 1 <= high)
    assert 0.91 <= np.mean(covered) <= 0.98


def test_a_leaderboard_counts_the_seeds_and_marks_a_single_one():
    times = pd.date_range("2024-01-01", periods=400, freq="5min")
    noise = np.random.default_rng(0).normal(0, 0.01, (7, 400))

    def reader(error):
        table = pd.DataFrame({"time": times, "sensor": "a", "step": 1, "regime": "free"})
        table = table.assign(truth=50.0, mean=50 + error, median=50 + error, last_value=55.0)
        return lambda _: table.assign(lower=40.0, upper=60.0)

    maes = {"a": [1.0, 1.2, 1.4], "b": [1.1, 1.3, 1.8], "lone": [2.0]}
    rows = iter(noise)
    models = {name: [reader(mae + next(rows)) for mae in own] for name, own in maes.items()}
    result = compare(models, 0.95, {}, one_seed=["lone"])
    board = result.leaderboard.set_index("model")
    tests = result.tests.set_index(["score", "model", "other"]).sort_index().loc["mae"]
    welch = stats.ttest_ind(maes["a"], maes["b"], equal_var=False).pvalue
    assert board["mae_p_value"]["b"] == pytest.approx(welch, abs=0.01)
    student = stats.ttest_1samp(maes["a"], 0).confidence_interval()
    assert list(board.loc["a", ["mae_low", "mae_high"]]) == pytest.approx(student, abs=0.01)
    assert set(tests.index[tests["one_seed"]]) == {
        ("a", "lone"),
        ("b", "lone"),
        ("lone", "last value"),
    }
    assert list(board.index[board["mae_p_one_seed"]]) == ["lone"]


def test_a_trajectory_leaderboard_counts_the_seeds_and_marks_a_single_one():
    hardness = np.random.default_rng(0).random(20_000)
    rates = {"a": [0.20, 0.25, 0.30], "b": [0.24, 0.27, 0.36], "lone": [0.5]}
    models = {
        name: [pd.DataFrame({"group": "seen", "miss_rate": 1.0 * (hardness < r)}) for r in own]
        for name, own in rates.items()
    }
    board = rank(models, ["lone"]).set_index("model")
    welch = stats.ttest_ind(rates["a"], rates["b"], equal_var=False).pvalue
    assert board["miss_rate_p_value"]["b"] == pytest.approx(welch, abs=0.05)
    assert board["miss_rate_low"]["a"] < 0.15
    assert list(board["miss_rate_p_one_seed"]) == [False, False, True]
