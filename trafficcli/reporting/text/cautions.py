"""Reasons not to trust a run, in words, for those who will not read its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from trafficcli.errors import abridge
from trafficcli.evaluation.tally import Scores
from trafficcli.reporting.text.tables import stronger_baseline

# Smaller shortfalls than these are often chance.
WORSE_BY, UNDER_COVERED_BY, UNDER_COVERED_IN_JAMS_BY = 0.02, 0.03, 0.05
SHORT_VALIDATION = pd.Timedelta(days=3)


def cautions(scores: Scores, level: float, record: Mapping[str, Any]) -> list[str]:
    """scores: of the test period. record: the run's `run.json`."""
    return [
        *against_simple_rules(scores),
        *under_coverage(scores, level),
        *short_validation(record),
    ]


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
