"""A comparison as tables and pictures."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.evaluation.comparison import SCORES, TESTED, Comparison
from trafficcli.exhibits import Axes, Chart, Exhibit, Series, Table
from trafficcli.reporting.run_plots import calibration_chart
from trafficcli.reporting.tables import LABELS, format_score, score_label

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"<": "$<$", ">": "$>$", "±": r"$\pm$", "|": "$|$", **{c: f"\\{c}" for c in "&%$#_{}"}}


def leaderboard_table(board: pd.DataFrame, unit: str) -> Table:
    def with_spread(row: Mapping, score: str) -> str:
        spread = row[f"{score}_std"]
        return format_score(score, row[score]) + ("" if np.isnan(spread) else f" ± {spread:.2f}")

    rows = [
        [
            row["model"],
            *(with_spread(row, score) for score in TESTED),
            _p_value(row["interval_score_p_value"]),
            format_score("picp", row["picp"]),
            "-" if np.isnan(row["rmse_skill"]) else f"{row['rmse_skill']:.1%}",
            "-" if np.isnan(row["fit_seconds"]) else f"{row['fit_seconds']:.1f}",
        ]
        for row in board.to_dict("records")
    ]
    header = [
        "Model",
        *(LABELS[score] for score in TESTED),
        "p",
        "Coverage",
        "RMSE skill",
        "Fit (s)",
    ]
    caption = (
        f"Test means over steps{f' in {unit}' if unit else ''}, ± the standard deviation over "
        "seeds. "
        "p: Diebold-Mariano against the best interval score. Skill: gain on the last value."
    )
    return Table("leaderboard", "Leaderboard", caption, header, rows)


def trajectory_leaderboard(board: pd.DataFrame) -> Table:
    scores = ("min_fde", "min_ade", "min_fde_1", "log_likelihood", "region_coverage")
    rows = [
        [
            f"{row['group']}: {row['model']}",
            f"{row['miss_rate']:.1%}"
            + ("" if np.isnan(row["miss_rate_std"]) else f" ± {100 * row['miss_rate_std']:.1f}"),
            f"{row['miss_rate_low']:.1%} to {row['miss_rate_high']:.1%}",
            _p_value(row["miss_rate_p_value"]),
            *(format_score(name, row.get(name)) for name in (*scores, "fit_seconds")),
        ]
        for row in board.to_dict("records")
    ]
    header = ["Model", "Miss rate", "95% interval", "p", *(LABELS[s] for s in scores), "Fit (s)"]
    caption = (
        "Best of six guesses, in metres, ± the standard deviation over seeds. "
        "p: Diebold-Mariano against the lowest miss rate."
    )
    return Table("leaderboard", "Leaderboard", caption, header, rows)


def as_markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return (
            "| " + " | ".join(re.sub(r"([\\|<>*`\[\]&])", r"\\\1", cell) for cell in cells) + " |"
        )

    rule = "|---|" + "--:|" * (len(table.header) - 1)
    body = [line(list(row)) for row in table.rows]
    return "\n".join([line(list(table.header)), rule, *body, "", table.caption, ""])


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
    result: Comparison, curves: Mapping[str, Mapping[str, Array]], unit: str, step: str
) -> Iterator[Exhibit]:
    """curves: `raw` and `calibrated` calibration curves by model. step: the interval, in words."""
    board = result.leaderboard
    yield _by_step(board, unit, step)
    if curves["raw"]:
        charts = [calibration_chart("", dict(curves[kind])) for kind in ("raw", "calibrated")]
        axes = [
            Axes(chart.axes[0].x_label, chart.axes[0].y_label, chart.axes[0].series, title)
            for chart, title in zip(charts, ("Before calibration", "After"), strict=True)
        ]
        yield Chart("calibration", "Calibration", charts[0].caption, axes)
    yield _confidence(board)
    yield slices_table(result.slices)
    tests = [
        [
            f"{row.model} against {row.other}",
            LABELS[row.score],
            f"{row.statistic:.2f}",
            _p_value(row.p_value),
            _p_value(row.p_holm),
        ]
        for row in result.tests.itertuples()
    ]
    caption = (
        "A negative statistic favours the first. Holm's p allows for all the pairs of a score."
    )
    yield Table(
        "tests",
        "Diebold-Mariano tests",
        caption,
        ["Pair", "Score", "Statistic", "p", "p (Holm)"],
        tests,
    )


def slices_table(slices: pd.DataFrame) -> Table:
    names = ["mae", "rmse", "rmse_by_sensor", "interval_score", "picp", "points"]
    ordered = slices.iloc[np.argsort(pd.factorize(slices["slice"])[0], kind="stable")]
    rows = [
        [
            f"{row['slice'].replace('_', ' ')}: {row['model']}",
            *(format_score(n, row[n]) for n in names),
        ]
        for row in ordered.to_dict("records")
    ]
    caption = (
        "By sensor: averaged over sensors. Peaks: 07:00-10:00 and 16:00-19:00 on working days."
    )
    return Table("slices", "By period and regime", caption, ["", *(LABELS[n] for n in names)], rows)


def _by_step(board: pd.DataFrame, unit: str, step: str) -> Chart:
    axes = []
    for score in TESTED:
        values = board.set_index("model").filter(regex=f"^{score}_step_").dropna(how="all")
        steps = np.arange(1, values.shape[1] + 1)
        series = [Series(name, steps, row.to_numpy(), "marked") for name, row in values.iterrows()]
        axes.append(Axes(f"steps of {step} ahead", score_label(score, unit), series))
    return Chart("error_by_step", "Error by step", "Means over seeds; lower is better.", axes)


def _confidence(board: pd.DataFrame) -> Table:
    def interval(row: Mapping, score: str) -> str:
        value, low, high = (format_score(score, row[score + end]) for end in ("", "_low", "_high"))
        return value if value == "-" else f"{value} ({low} to {high})"

    rows = [
        [row["model"], *(interval(row, s) for s in SCORES[:4])] for row in board.to_dict("records")
    ]
    caption = (
        "95% intervals from a block bootstrap over the test period. Models share their hard days, "
        "so overlapping intervals do not mean a tie: the tests below compare pairs."
    )
    return Table(
        "confidence",
        "Confidence intervals",
        caption,
        ["Model", *(LABELS[s] for s in SCORES[:4])],
        rows,
    )


def _p_value(p: float) -> str:
    return "-" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"
