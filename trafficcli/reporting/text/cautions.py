"""Reasons not to trust a run, in words, for those who will not read its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from trafficcli.errors import abridge
from trafficcli.evaluation.tally import Scores
from trafficcli.notices import Notice, period_of
from trafficcli.reporting.text.tables import stronger_baseline

# Smaller shortfalls than these are often chance.
WORSE_BY, UNDER_COVERED_BY, UNDER_COVERED_IN_JAMS_BY = 0.02, 0.03, 0.05
SHORT_VALIDATION = pd.Timedelta(days=3)
# These judge one model, and so are no doubts about a study that ranks it among others.
ON_THE_SCORES = ("worse_than_simple_rule", "low_coverage")


def score_notices(scores: Scores, level: float, record: Mapping[str, Any]) -> list[Notice]:
    """scores: of the test period. record: the run's `run.json`."""
    spans = {name: period_of(ends) for name, ends in record["periods"].items()}
    lost, narrow = against_simple_rules(scores), under_coverage(scores, level)
    short = short_validation(record)
    return [
        *(Notice("worse_than_simple_rule", text, period=spans.get("test")) for text in lost),
        *(Notice("low_coverage", text, period=spans.get("test")) for text in narrow),
        *(Notice("short_validation", text, period=spans.get("validation")) for text in short),
    ]


def cautions(scores: Scores, level: float, record: Mapping[str, Any]) -> list[str]:
    """The texts of `score_notices`."""
    return list(map(str, score_notices(scores, level, record)))


def short_validation(record: Mapping[str, Any]) -> Iterator[str]:
    # An evaluation keeps the calibration of its source, whatever its own periods.
    if record["command"] != "evaluate" and "validation" in record["periods"]:
        first, last = map(pd.Timestamp, record["periods"]["validation"])
        if last - first < SHORT_VALIDATION:
            yield (
                f"The validation period has only {(last - first) / pd.Timedelta('1h'):.0f} hours "
                "to calibrate on. Give more data: a month has working days in each period."
            )


def against_simple_rules(scores: Scores) -> Iterator[str]:
    lost: dict[str, list[str]] = {}
    for step, of_step in scores["per_step"].items():
        rule, rival = stronger_baseline(scores, step)
        if of_step["points"] and of_step["mae"] > (1 + WORSE_BY) * rival["mae"]:
            lost.setdefault(rule, []).append(step)
    for rule, where in lost.items():
        steps = (
            "every step" if len(where) == len(scores["per_step"]) else f"step {abridge(where, 8)}"
        )
        yield f"The {rule} has a lower MAE at {steps}. Try more data or another model."


def under_coverage(scores: Scores, level: float) -> Iterator[str]:
    if scores["picp"] < level - UNDER_COVERED_BY:
        yield f"The {100 * level:g}% intervals covered only {scores['picp']:.1%}."
    jams = scores["per_regime"].get("congested")
    if jams and jams["picp"] < level - UNDER_COVERED_IN_JAMS_BY:
        yield f"In jams, intervals covered only {jams['picp']:.1%} of {jams['points']:,} points."
