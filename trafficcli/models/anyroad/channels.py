"""What the network sees of a sensor and of the road. The shipped weights rest on this order."""

from typing import NamedTuple

import numpy as np

from trafficcli.arrays import Array, fill
from trafficcli.models.anyroad.lookback import HOURS, LEVEL_DECAY, TINY, WHOLE_DAY, Lookback, Span


class Shown(NamedTuple):
    """What neighbours see of a sensor. Each is [row, sensor]."""

    present: Array
    level: Array
    departure: Array
    change: Array
    previous_change: Array
    early_change: Array
    companion_level: Array


class Companion(NamedTuple):
    """The variable that is read beside the target. Each is [row, sensor]."""

    present: Array
    level: Array
    change: Array
    early_change: Array


PRESENT, LEVEL, DEPARTURE = map(Shown._fields.index, ("present", "level", "departure"))
CHANGE, EARLY_CHANGE = map(Shown._fields.index, ("change", "early_change"))
# What is left of a day's weight after each further day.
JAM_DECAY, RATIO_DECAYS = 0.98, (0.75, 0.93)
RATIO_SPANS: tuple[Span, ...] = (HOURS, WHOLE_DAY, *RATIO_DECAYS)
SCATTER_SPANS: tuple[Span, ...] = (HOURS, WHOLE_DAY, LEVEL_DECAY)
JAM_LAGS = (1, 4)
# The numbers of channels. Each scatter is of changes and of departures; each jam's move has a
# size and a direction.
SHOWN, RATIOS, JAMS = len(Shown._fields), len(RATIO_SPANS), 2 * len(JAM_LAGS)
OWN = RATIOS + 2 * len(SCATTER_SPANS) + 1 + len(Companion._fields) + JAMS
ROAD = 6 + JAMS


def companion_channels(rows: Lookback, values: Array) -> Companion:
    """values: [row, sensor], on all rows of the panel."""
    level = rows.mean(np.abs(values), LEVEL_DECAY)
    level = np.where(level > 0, level, rows.mean(np.abs(values), WHOLE_DAY)) + TINY
    now, before, earlier = ((rows.back(values, lag) / level).clip(-5, 5) for lag in (0, 1, 3))
    # The factors bring a flag and a level to the size of a change.
    channels = [0.1 * ~np.isnan(now), 0.3 * (now - 1), now - before, before - earlier]
    return Companion(*np.nan_to_num(channels))


def shown_channels(
    rows: Lookback, values: Array, usual: Array, level: Array, companion: Companion
) -> Array:
    """[kept row, sensor, `SHOWN`], from `values` and `usual` [row, sensor] on all rows."""
    now, one_ago, two_ago, five_ago = (rows.back(values, lag) / level for lag in (0, 1, 2, 5))
    latest = rows.latest(values)
    shown = Shown(
        present=~np.isnan(latest),
        level=fill(fill(latest, usual[rows.kept]), level) / level,
        departure=rows.latest(values - usual) / level,
        change=now - one_ago,
        previous_change=one_ago - two_ago,
        early_change=two_ago - five_ago,
        companion_level=companion.level,
    )
    return np.nan_to_num(np.stack(shown, axis=-1, dtype=np.float32), copy=False)


def own_channels(
    rows: Lookback, values: Array, usual: Array, is_slow: Array, level: Array, companion: Companion
) -> Array:
    """[kept row, sensor, `OWN`], from `values`, `usual` and `is_slow` [row, sensor] on all rows."""
    departures = values - usual
    ratios = [_ratio(rows, departures, usual, level, span) for span in RATIO_SPANS]
    unrest = np.abs(rows.change(values, 1)), np.abs(departures)
    scatter = [rows.mean(series, span) / level for series in unrest for span in SCATTER_SPANS]
    day_mean = rows.mean(values, WHOLE_DAY) / level - 1
    jams = []
    for lag in JAM_LAGS:
        from_jam = np.where(np.roll(is_slow, lag, axis=0), rows.change(values, lag), np.nan)
        jams += [rows.mean(series, JAM_DECAY) / level for series in (np.abs(from_jam), from_jam)]
    return np.stack([*ratios, *scatter, day_mean, *companion, *jams], axis=-1, dtype=np.float32)


def _ratio(rows: Lookback, departures: Array, usual: Array, level: Array, span: Span) -> Array:
    """The readings of a span over their usual values, less 1."""
    if span in RATIO_DECAYS:  # Holidays would pass for a change of level.
        departures = np.where(rows.days.is_ordinary[rows.days.day, None], departures, np.nan)
    expected = rows.sum(np.nan_to_num(np.abs(usual) + 0 * departures), span)
    # A share of the level keeps the ratio small where little is expected.
    return (rows.sum(np.nan_to_num(departures), span) / (expected + 0.2 * level)).clip(-1, 2)


def road_channels(shown: Array, own: Array) -> Array:
    """[row, `ROAD`]: five means over the sensors that report, their number, and their jams."""
    present, departures, jams = shown[..., PRESENT], shown[..., DEPARTURE], own[..., -JAMS:]
    ratios = [own[..., RATIO_SPANS.index(span)] for span in (HOURS, WHOLE_DAY)]
    reporting = present.sum(axis=1) + TINY
    channels = [departures, np.abs(departures), shown[..., CHANGE], *ratios]
    means = [(channel * present).sum(axis=1) / reporting for channel in channels]
    with_jams = (jams[..., 0] > 0).sum(axis=1, keepdims=True) + TINY
    return np.column_stack([*means, np.log1p(reporting) / 50, jams.sum(axis=1) / with_jams])
