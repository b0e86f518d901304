"""A task's history and horizon, given as durations in place of steps."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pydantic import ValidationInfo, ValidatorFunctionWrapHandler, field_validator

from trafficcli.data.calendar.months import span_of
from trafficcli.data.task import Task
from trafficcli.data.units import SECONDS, duration
from trafficcli.errors import UserError
from trafficcli.settings import parse

SPANS = ("history", "horizon")
_SECONDS = (
    SECONDS | {"w": 7 * SECONDS["d"]} | {k: span_of(k).total_seconds() for k in ("mo", "q", "y")}
)
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(mo|q|y|w|d|h|min|s)(?:(?:nth|uarter|ear)s?)?")


def durations_in(task: Mapping[str, Any]) -> dict[str, pd.Timedelta]:
    """Those of a config's `task` section, by key."""
    found = {}
    for key in SPANS:
        if isinstance(text := task.get(key), str) and not text.isdigit():
            if not (match := _DURATION.fullmatch(text.strip().lower())):
                raise UserError(
                    f"task.{key}={text} is not valid: give a number of steps, or a duration in "
                    "s, min, h, d, w, mo or y, such as 30min, 24h or 7d."
                )
            found[key] = pd.Timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    return found


def in_steps(task: Mapping[str, Any], interval: pd.Timedelta) -> dict[str, int]:
    """The section's durations as steps of the data."""
    spans = durations_in(task)
    for key, span in spans.items():
        if span < interval or span % interval:
            whole = duration(max(span // interval, 1) * interval).replace(" ", "")
            raise UserError(
                f"task.{key}={task[key]} is no whole number of the data's steps of "
                f"{duration(interval)}. Give one that is, such as {whole}."
            )
    return {key: span // interval for key, span in spans.items()}


class RequestedTask(Task):
    """A task as a config gives it, before the data has said how long a step is."""

    @field_validator(*SPANS, mode="wrap")
    @classmethod
    def _steps_or_duration(
        cls, value: Any, as_steps: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        return value if durations_in({str(info.field_name): value}) else as_steps(value)

    def on(self, interval: pd.Timedelta, target: str) -> Task:
        given = dict(self)
        return parse(Task, {**given, "target": target, **in_steps(given, interval)}, "task")
