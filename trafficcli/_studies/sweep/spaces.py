"""From a sweep's overrides to its space of parameters, and from a point of that space back."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.core.override_parser.types import Glob, IntervalSweep, RangeSweep

from trafficcli._config.composing import choices
from trafficcli._config.hydra_calls import parse_override
from trafficcli._config.overrides import as_override
from trafficcli._config.request import key_of
from trafficcli._studies.sweep.search import Parameters, Space, Span
from trafficcli.errors import UserError

MOST_TRIALS = 10_000


def space_of(swept: Sequence[str], config_dir: Path | None) -> Space:
    space: dict[str, list[Any] | Span] = {}
    for word in swept:
        override, key = parse_override(word), key_of(word)
        value = override.value()
        if isinstance(value, IntervalSweep):
            start, end, log = float(value.start or 0), float(value.end or 0), "log" in value.tags
            if start >= end or (log and start <= 0):
                raise UserError(f"{word} must rise, and be above zero on a log scale. Correct it.")
            space[key] = Span(start, end, log, whole=isinstance(value.start, int))
        elif isinstance(value, Glob):
            space[key] = value.filter(list(choices(key, config_dir)))
        elif override.is_sweep_override():
            values: Any = itertools.islice(override.sweep_iterator(), MOST_TRIALS + 1)
            ranged = isinstance(value, RangeSweep)
            space[key] = [round(v, 12) if ranged else getattr(v, "text", v) for v in values]
        else:
            space[key] = [value]
    size = pd.Series([len(v) for v in space.values() if isinstance(v, list)], dtype=float).prod()
    if not 0 < size <= MOST_TRIALS:
        raise UserError(
            f"The grid must have 1 to {MOST_TRIALS:,} points. Change its lists and ranges."
        )
    return space


def corners(space: Space) -> list[Parameters]:
    """The first, middle and last value of every parameter: enough to tell a mistake."""

    def pick(values: list[Any] | Span, position: int) -> Any:
        if isinstance(values, list):
            return values[position * (len(values) - 1) // 2]
        value = values.low + position * (values.high - values.low) / 2
        return int(value) if values.whole else value

    return [{key: pick(values, position) for key, values in space.items()} for position in range(3)]


def words_for(parameters: Parameters, swept: Sequence[str]) -> list[str]:
    """Overrides for the parameters, each with the + that the user gave it."""
    spelled = {key_of(word): word.partition("=")[0] for word in swept}
    return [as_override(spelled[key], value) for key, value in parameters.items()]
