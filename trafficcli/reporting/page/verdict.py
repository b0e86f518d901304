"""What a page opens with: a reader's first questions, answered in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from trafficcli.data.task import Task
from trafficcli.errors import abridge, counted
from trafficcli.evaluation.tally import Scores
from trafficcli.reporting.page import weak_spots
from trafficcli.reporting.text import cautions
from trafficcli.reporting.text.tables import format_score, stronger_baseline

RULES = {
    "last value": "repeating the last value",
    "seasonal naive": "repeating the same time of an earlier day",
}
DOUBTS = {
    weak_spots.TOO_NARROW: "The intervals are too narrow at",
    weak_spots.BEATEN: "The simple rule is clearly better at",
    weak_spots.UNCHANGING: "The readings never change, as if stuck, at",
    weak_spots.UNSCORED: "Nothing could be scored at",
}
# An hour is named if its error is this many times the average.
HARD_HOUR = 1.5
FEW_READINGS, SENSORS_NAMED = 100, 5

Tone = Literal["good", "mixed", "bad", "neutral"]


@dataclass(frozen=True)
class Finding:
    """answer: a word or two. reasons: sentences with the figures behind it."""

    question: str
    answer: str
    tone: Tone
    reasons: Sequence[str]


def accuracy(subject: str, scores: Scores, unit: str) -> Finding:
    question = f"Is {subject} better than the simple alternatives?"
    rule, rival = stronger_baseline(scores)
    ours, theirs = scores["mae"], rival["mae"]
    figures = (
        f"Its forecasts are off by {amount(ours, unit)} on average (MAE), against "
        f"{amount(theirs, unit)} for {RULES[rule]}"
    )
    lost = list(cautions.against_simple_rules(scores))
    if ours > (1 + cautions.WORSE_BY) * theirs:
        return Finding(question, "No", "bad", [f"{figures}.", *lost])
    if ours >= (1 - cautions.WORSE_BY) * theirs:
        return Finding(question, "No, about the same", "mixed", [f"{figures}.", *lost])
    gain = f"{figures}: {1 - ours / theirs:.0%} less."
    if lost:
        return Finding(question, "Not at every step", "mixed", [gain, *lost])
    return Finding(question, "Yes", "good", [gain])


def reliability(scores: Scores, task: Task, further: Sequence[str] = ()) -> Finding:
    """further: other reasons for doubt, such as a short validation period."""
    question, coverage = "Do the intervals hold?", scores["picp"]
    doubts = [*cautions.under_coverage(scores, task.level), *further]
    if coverage < task.level - cautions.UNDER_COVERED_BY:
        return Finding(question, "No", "bad", doubts)

    figures = f"The {100 * task.level:g}% intervals held {coverage:.1%} of the readings."
    if steps := [
        step
        for step, of_step in scores["per_step"].items()
        if of_step["points"]
        and weak_spots.is_under_covered(of_step["picp"], scores["points"], task)
    ]:
        doubts.append(f"They are too narrow at step {abridge(steps)}.")
    readings = max(of_step["points"] for of_step in scores["per_step"].values())
    if readings < FEW_READINGS:
        doubts.append(f"With only {counted(readings, 'reading')} to score, this may be chance.")
    if doubts:
        return Finding(question, "On the whole, with doubts", "mixed", [figures, *doubts])
    if 1 - coverage < (1 - task.level) / 2:
        return Finding(question, "Yes, but they are wider than needed", "mixed", [figures])
    return Finding(question, "Yes", "good", [figures])


def trouble(
    doubts: Mapping[str, Sequence[str]], hours: pd.DataFrame | None, task: Task, unit: str
) -> Finding:
    """doubts, hours: from `weak_spots`. Without `hours`, only the sensors are judged."""
    question = f"Which sensors{'' if hours is None else ' or hours'} are not to be trusted?"
    at_sensors = [
        f"{opening} {sensors_named(sensors)}."
        for doubt, opening in DOUBTS.items()
        if (sensors := [sensor for sensor, of_sensor in doubts.items() if doubt in of_sensor])
    ]
    at_hours = [] if hours is None else list(_hard_hours(hours, task, unit))
    if not (at_sensors or at_hours):
        reason = "At no sensor do the intervals fall well short, or the simple rule clearly win."
        return Finding(question, "None stands out", "good", [reason])
    doubted = sum(map(bool, doubts.values()))
    named = [f"{doubted:,} of {counted(len(doubts), 'sensor')}"] * bool(at_sensors)
    answer = " and ".join(named + ["some hours"] * bool(at_hours)).capitalize()
    return Finding(question, answer, "mixed", [*at_sensors, *at_hours])


def days_named(days: pd.DataFrame, unit: str) -> str:
    """days: from `weak_spots.worst_days`."""
    return "; ".join(
        f"{day:%a %Y-%m-%d} (off by {amount(row.mae, unit)}, {row.picp:.0%} covered)"
        for day, row in days.iterrows()
    )


def worst_days(days: pd.DataFrame, unit: str) -> Finding:
    question, reasons = "Which days went worst?", [f"{days_named(days, unit)}."]
    if not (times := days["times"].max()) > HARD_HOUR:
        return Finding(question, "None stands out", "good", reasons)
    reasons.append(
        f"The worst has {times:.1f} times the error of a usual day. If it was a holiday or a "
        "closure, name it in dataset.holidays or dataset.exclude."
    )
    return Finding(question, "At least one stands out", "mixed", reasons)


def amount(value: float, unit: str) -> str:
    return f"{format_score('mae', value)} {unit}".strip()


def sensors_named(sensors: Sequence[str]) -> str:
    return f"sensor{'s' * (len(sensors) > 1)} {abridge(sensors, SENSORS_NAMED)}"


def hour_spans(hours: Sequence[int]) -> str:
    """
    >>> hour_spans([7, 8, 17])
    '07:00-09:00, 17:00-18:00'
    """
    spans = np.split(np.array(hours), np.flatnonzero(np.diff(hours) > 1) + 1)
    return ", ".join(f"{span[0]:02}:00-{span[-1] + 1:02}:00" for span in spans)


def _hard_hours(hours: pd.DataFrame, task: Task, unit: str) -> Iterator[str]:
    short = [weak_spots.is_under_covered(row.picp, row.points, task) for row in hours.itertuples()]
    if len(narrow := hours[short]):
        held = np.average(narrow["picp"], weights=narrow["points"])
        yield f"At {hour_spans(narrow.index)}, the intervals held only {held:.1%}."
    usual = np.average(hours["mae"], weights=hours["points"])
    if len(hard := hours[hours["mae"] > HARD_HOUR * usual]):
        error = np.average(hard["mae"], weights=hard["points"])
        yield (
            f"At {hour_spans(hard.index)}, forecasts are off by {amount(error, unit)}, "
            f"{error / usual:.1f} times the average."
        )
