"""A comparison as tables and pictures."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.evaluation.common_points import ALL, Hours
from trafficcli.evaluation.comparison import SCORES, TESTED, ComparedScores
from trafficcli.evaluation.tally import OF_INTERVALS
from trafficcli.evaluation.trajectory_scores import MAP_SCORES, PATH_SCORES
from trafficcli.exhibits import Axes, Chart, Exhibit, Series, Table
from trafficcli.reporting.plots.run import calibration_chart
from trafficcli.reporting.text.tables import LABELS, format_score, score_label

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"<": "$<$", ">": "$>$", "±": r"$\pm$", "|": "$|$", **{c: f"\\{c}" for c in "&%$#_{}"}}
LATEX |= {"²": "$^2$", "†": r"$^\dagger$"}

# Scores of the interval or the distribution, which calibration changes.
CALIBRATED = (*OF_INTERVALS, "crps", "nll", "ece", "ece_squared")
POINT_SCORES = ("mae", "rmse", "mape", "r2", "missed_share", "exact_share")
MASKED = ("masked_mae", "masked_rmse", "masked_mape")
# What `compare.scores` may name, and what it stands for when it is null.
DETECTOR_COLUMNS = (
    *POINT_SCORES,
    *CALIBRATED,
    *(f"raw_{score}" for score in CALIBRATED),
    *(f"{score}_p_value" for score in TESTED),
    *MASKED,
    *("mae_skill", "rmse_skill", "mae_by_sensor", "rmse_by_sensor", "fit_seconds"),
)
USUAL_COLUMNS = (*TESTED, "interval_score_p_value", "picp", "rmse_skill", "fit_seconds")
_OF_MISS_RATE = ("miss_rate_interval", "miss_rate_p_value")
TRACK_COLUMNS = (*PATH_SCORES, *MAP_SCORES, *_OF_MISS_RATE, "fit_seconds")
USUAL_TRACK_COLUMNS = (
    *("miss_rate", *_OF_MISS_RATE, "min_fde", "min_ade", "min_fde_1"),
    *("log_likelihood", "region_coverage", "fit_seconds"),
)
HEADINGS = {
    "missed_share": "Over 10% off",
    "exact_share": "Within 1%",
    **{name: f"Masked {LABELS[name.removeprefix('masked_')]}" for name in MASKED},
    "mae_skill": "MAE skill",
    "rmse_skill": "RMSE skill",
    "mae_by_sensor": "MAE by sensor",
    "miss_rate_interval": "95% interval",
    "fit_seconds": "Fit (s)",
}
ONE_SEED = "†"
ONE_SEED_NOTE = (
    f" {ONE_SEED} Rests on one seed of a model that varies with its seed, so it is too sure."
)


def leaderboard_table(
    board: pd.DataFrame, unit: str, scores: Sequence[str] = USUAL_COLUMNS
) -> Table:
    """scores: the columns, from `DETECTOR_COLUMNS`."""
    rows = [
        [row["model"], *(_cell(row, name) for name in scores)] for row in board.to_dict("records")
    ]
    in_unit = f" in {unit}" if unit else ""
    caption = f"Test means over steps{in_unit}, ± the standard deviation over seeds."
    if tested := [name for name in scores if name.endswith("_p_value")]:
        best = "interval score" if tested == ["interval_score_p_value"] else "on that score"
        caption += f" p: Diebold-Mariano over time and seeds, against the best {best}."
    if any(name.endswith("_skill") for name in scores):
        caption += " Skill: gain on the last value."
    if any(name.startswith("raw_") for name in scores):
        caption += " Raw: before calibration."
    header = ["Model", *_headings(scores)]
    return Table("leaderboard", "Leaderboard", _noted(caption, rows), header, rows)


def trajectory_leaderboard(
    board: pd.DataFrame, scores: Sequence[str] = USUAL_TRACK_COLUMNS
) -> Table:
    """scores: the columns, from `TRACK_COLUMNS`."""
    rows = [
        [f"{row['group']}: {row['model']}", *(_cell(row, name) for name in scores)]
        for row in board.to_dict("records")
    ]
    caption = "Best of six guesses, in metres, ± the standard deviation over seeds."
    if "miss_rate_p_value" in scores:
        caption += " p: Diebold-Mariano over cases and seeds, against the lowest miss rate."
    header = ["Model", *_headings(scores)]
    return Table("leaderboard", "Leaderboard", _noted(caption, rows), header, rows)


def as_markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\|<>*`\[\]&])", r"\\\1", cell) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    rule = "|---|" + "--:|" * (len(table.header) - 1)
    return "\n".join([line(table.header), rule, *map(line, table.rows), "", table.caption, ""])


def as_latex(table: Table) -> str:
    """For the booktabs package."""

    def escaped(text: str) -> str:
        return "".join(LATEX.get(character, character) for character in text)

    header, *body = (" & ".join(map(escaped, row)) + r" \\" for row in (table.header, *table.rows))
    lines = [
        r"\begin{table}\centering",
        rf"\caption{{{escaped(table.caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def comparison_exhibits(
    result: ComparedScores, curves: Mapping[str, Mapping[str, Array]], unit: str, step: str
) -> Iterator[Exhibit]:
    """curves: `raw` and `calibrated` calibration curves by model. step: the interval, in words."""
    board = result.leaderboard
    yield _by_step(board, unit, step)
    if curves["raw"]:
        raw, calibrated = (calibration_chart("", dict(curves[k])) for k in ("raw", "calibrated"))
        before = replace(raw.axes[0], title="Before calibration")
        after = replace(calibrated.axes[0], title="After")
        yield Chart("calibration", "Calibration", raw.caption, [before, after])
    yield _confidence(board)
    yield slices_table(result.slices)
    yield _tests_table(result.tests)


def sensors_table(scores: pd.DataFrame, sensors: Sequence[str], hours: Hours) -> Table:
    """Wu et al., table 3. scores: a row for each period, sensor and model."""
    names = ["mae", "mape", "rmse", "picp", "mpiw", "mpiw_captured", "points"]
    periods = [period for period in scores["period"].unique() if period != ALL]
    rows = [
        _scored(f"{period.replace('_', ' ')}, {sensor}", row, names)
        for period in periods
        for sensor in sensors
        for _, row in scores[(scores["period"] == period) & (scores["sensor"] == sensor)].iterrows()
    ]
    spans = [f"{name}: {_clock(start)}-{_clock(end)}" for name, (start, end) in hours.items()]
    when = "; ".join(spans) or "compare.hours names other periods"
    caption = f"Means over steps and seeds; sensors.csv has every sensor ({when})."
    return Table("sensors", "By sensor and period", caption, ["", *_headings(names)], rows)


def slices_table(slices: pd.DataFrame) -> Table:
    names = ["mae", "rmse", "rmse_by_sensor", "interval_score", "picp", "points"]
    ordered = slices.iloc[np.argsort(pd.factorize(slices["slice"])[0], kind="stable")]
    rows = [_scored(row["slice"].replace("_", " "), row, names) for _, row in ordered.iterrows()]
    caption = (
        "By sensor: averaged over sensors. Peaks: 07:00-10:00 and 16:00-19:00 on working days."
    )
    return Table("slices", "By period and regime", caption, ["", *(LABELS[n] for n in names)], rows)


def _scored(subset: str, row: pd.Series, names: Sequence[str]) -> list[str]:
    return [f"{subset}: {row['model']}", *(format_score(name, row[name]) for name in names)]


def _by_step(board: pd.DataFrame, unit: str, step: str) -> Chart:
    axes = []
    for score in TESTED:
        values = board.set_index("model").filter(regex=f"^{score}_step_").dropna(how="all")
        steps = np.arange(1, values.shape[1] + 1)
        series = [Series(name, steps, row.to_numpy(), "marked") for name, row in values.iterrows()]
        axes.append(Axes(f"steps of {step} ahead", score_label(score, unit), series))
    return Chart("error_by_step", "Error by step", "Means over seeds; lower is better.", axes)


def _tests_table(tests: pd.DataFrame) -> Table:
    rows = [
        [
            f"{row['model']} against {row['other']}",
            LABELS[row["score"]],
            f"{row['statistic']:.2f}",
            *(_marked(_p_value(row[p]), row.get("one_seed")) for p in ("p_value", "p_holm")),
        ]
        for row in tests.to_dict("records")
    ]
    caption = (
        "They allow for chance in the test period and in the seeds. A negative statistic favours "
        "the first. Holm's p allows for all the pairs of a score."
    )
    header = ["Pair", "Score", "Statistic", "p", "p (Holm)"]
    return Table("tests", "Diebold-Mariano tests", _noted(caption, rows), header, rows)


def _confidence(board: pd.DataFrame) -> Table:
    def with_interval(row: Mapping, score: str) -> str:
        value = format_score(score, row[score])
        return value if value == "-" else f"{value} ({_interval(row, score)})"

    scores = SCORES[:4]
    rows = [
        [row["model"], *(with_interval(row, score) for score in scores)]
        for row in board.to_dict("records")
    ]
    caption = (
        "95% intervals from a block bootstrap over the test period, widened by the variation among "
        "seeds. Models share their hard days, so overlapping intervals do not mean a tie: the "
        "tests below compare pairs."
    )
    header = ["Model", *_headings(scores)]
    return Table("confidence", "Confidence intervals", _noted(caption, rows), header, rows)


def column_label(name: str, unit: str = "") -> str:
    """The heading of any score that a leaderboard or a sweep can show."""
    label = HEADINGS.get(name) or score_label(name, unit)
    return re.sub(r"^Raw [A-Z][a-z]", lambda words: words[0].capitalize(), label)


def _headings(names: Sequence[str]) -> list[str]:
    def heading(name: str) -> str:
        score = name.removesuffix("_p_value")
        if score == name:
            return column_label(name)
        # A p that follows its score needs no other name.
        is_plain = (score, name) in itertools.pairwise(names) or score == "miss_rate"
        return "p" if is_plain else f"p ({LABELS[score]})"

    return list(map(heading, names))


def _cell(row: Mapping, name: str) -> str:
    if name == "miss_rate_interval":
        return _interval(row, "miss_rate")
    value, spread = row.get(name, np.nan), row.get(f"{name}_std", np.nan)
    if np.isnan(value):
        return "-"
    if name.endswith("_p_value"):
        return _marked(_p_value(value), row.get(name.replace("_value", "_one_seed")))
    if name.endswith(("_skill", "_share")):
        return f"{value:.1%}"
    if name == "fit_seconds":
        return f"{value:.1f}"
    text = format_score(name, value)
    if name not in (*TESTED, "miss_rate") or np.isnan(spread):
        return text
    return f"{text} ± {100 * spread:.1f}" if name == "miss_rate" else f"{text} ± {spread:.2f}"


def _interval(row: Mapping, score: str) -> str:
    low, high = (format_score(score, row[f"{score}_{end}"]) for end in ("low", "high"))
    return _marked(f"{low} to {high}", row.get("one_seed"))


def _marked(text: str, one_seed: bool | None) -> str:
    return text + ONE_SEED if one_seed else text


def _noted(caption: str, rows: Sequence[Sequence[str]]) -> str:
    is_marked = any(ONE_SEED in cell for row in rows for cell in row[1:])
    return caption + ONE_SEED_NOTE if is_marked else caption


def _clock(hour: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(60 * hour), 60))


def _p_value(p: float) -> str:
    return "-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"
