"""Whose reading each row is: the fewest columns that tell the rows of one time apart."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.coded import Coded, hyphenated
from trafficcli.data.readers.cells.sheets import Columns
from trafficcli.data.readers.columns.names import is_bin, is_statistic, is_total, parse_name
from trafficcli.data.readers.columns.roles import Roles
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import UndecidedError
from trafficcli.errors import abridge

# A series in which more rows than this differ from another of the same time is really several.
MOST_CLASHES = 0.12
MOST_SEARCHED_ROWS = 2_000_000
MOST_PARTS = 40
# Codes by which agencies number the sum of the lanes.
LANE_TOTALS = ("0", "9", "99", "-1", "255")
PLACE_ROLES = ("postmile", "kilometre", "latitude", "longitude", "road")
CLASS, LANE, DIRECTION, SENSOR = "class", "lane", "direction", "sensor"


@dataclass
class Identity:
    """The columns that make a row's `sensor`, and the `parts` of a sensor that add up.

    only: for each column in which one value stands for all the others, that value.
    """

    sensor: list[int]
    parts: list[int] = field(default_factory=list)
    only: dict[int, str] = field(default_factory=dict)

    def sensors(self, columns: Columns) -> Coded | None:
        return hyphenated(map(columns.labels, self.sensor)) if self.sensor else None

    def lanes(self, columns: Columns) -> Coded | None:
        return hyphenated(map(columns.labels, self.parts)) if self.parts else None


class Rows:
    """The rows of a table, to be grouped by their labels.

    steps: the rank of each row's time. readings: one column of them, NaN in rows to ignore.
    """

    def __init__(self, columns: Columns, time: Coded, readings: Array) -> None:
        self.columns, self.readings = columns, readings
        self.steps = np.unique(time.values, return_inverse=True)[1].astype(np.int32)[time.codes]
        stride = len(readings) // MOST_SEARCHED_ROWS + 1
        self.searched = np.flatnonzero(~np.isnan(readings) & (self.steps // 24 % stride == 0))

    def series(self, key: Iterable[int], rows: Array) -> Array:
        """[row]: a number for each combination of the labels in these columns."""
        codes = np.zeros(len(rows), np.int64)
        for labels in map(self.columns.labels, key):
            codes = pd.factorize(codes * len(labels.values) + labels.codes[rows])[0]
        return codes

    def cells(self, series: Array, rows: Array) -> Array:
        """[row]: a number for each series and time."""
        return pd.factorize(series * (self.steps.max() + 1) + self.steps[rows])[0]

    def clashes(self, key: Iterable[int]) -> int:
        """The rows that contradict another, in those series that have many such rows."""
        rows = self.searched
        series = self.series(key, rows)
        cells, readings = self.cells(series, rows), self.readings[rows]
        last = np.empty(len(rows))
        last[cells] = readings
        counts = np.bincount(series, last[cells] != readings)
        return int(counts[counts > MOST_CLASHES * np.bincount(series)].sum())

    def makes_series(self, key: list[int], least_rows: float) -> bool:
        """Whether the key's series run on in time, unlike those of a counter or of a reading."""
        rows = self.searched
        series = self.series(key, rows)
        places = np.unique(series * (self.steps.max() + 3) + self.steps[rows])
        times, count = len(np.unique(self.steps[rows])), series.max() + 1
        if times <= least_rows:
            return True
        following = np.sum(np.diff(places) <= 2) / max(len(places) - count, 1)
        return bool(following > 0.5 and len(places) > least_rows * count)


def identify(rows: Rows, roles: Roles, is_flow: bool, kept: Array, notes: Notes) -> Identity:
    """Rows that are parts of a total in the table are taken out of `kept`.

    is_flow: the rows' readings are counts, so that a total shows as the sum of its parts.
    """
    sheet = rows.columns.sheet
    kinds: dict[int, str | None] = {
        roles.others[role]: role for role in (LANE, DIRECTION) if role in roles.others
    }
    fixed = [
        *roles.sensor,
        *kinds,
        *([roles.others["variable"]] if "variable" in roles.others else []),
    ]
    for column in _further_columns(rows, roles, fixed):
        kinds[column] = _kind(rows.columns, column)

    identity = Identity(list(roles.sensor))
    for column in sorted(
        kinds, key=lambda k: (CLASS, LANE, DIRECTION, SENSOR).index(kinds[k] or CLASS)
    ):
        if column in roles.sensor:
            continue
        # A lane's total is that of its direction, and a class's that of its site.
        wider = [k for k in kinds if k != column and kinds[k] in (DIRECTION, SENSOR)]
        scope = [*roles.sensor, *wider]
        beside = [k for k in (*fixed, *kinds) if k != column]
        total = _total_rows(rows, column, kinds[column], beside, is_flow, notes)
        if total is not None:
            _keep_totals(rows, total, scope, kept)
        if kinds[column] == CLASS:
            _keep_motorised(rows.columns, column, kept, notes)

        labels = rows.columns.labels(column).rows(kept)
        if total is not None and len(labels.values) == 1:
            identity.only[column] = labels.values[0]
        elif kinds[column] in (LANE, CLASS):
            identity.parts.append(column)
        elif kinds[column] is None:
            name = sheet.reference(column)
            raise UndecidedError(
                f"In {sheet.name}, rows of one time and sensor differ in '{name}' "
                f"({abridge(labels.values, 4)}). They may add up (dataset.columns.lane), be apart "
                "(dataset.columns.sensor), or only one kind may count (dataset.only).",
                [
                    {"columns.lane": name},
                    {"columns.sensor": list(map(sheet.reference, [*identity.sensor, column]))},
                    *({"only": [name, label]} for label in labels.values[:4]),
                ],
            )
        elif kinds[column] == SENSOR or _tells_apart(rows, column, identity.sensor, kept):
            identity.sensor.append(column)
    identity.sensor[len(roles.sensor) :] = sorted(identity.sensor[len(roles.sensor) :])
    return identity


def _further_columns(rows: Rows, roles: Roles, fixed: list[int]) -> list[int]:
    """The fewest spare columns that, with the `fixed` ones, leave no contradictions."""
    columns, sheet = rows.columns, rows.columns.sheet
    places = {k: sheet.header[k] for role, k in roles.others.items() if role in PLACE_ROLES}
    spare = {k: name for k, name in (roles.spare | places).items() if _may_label(name)}
    if not spare or not len(rows.searched) or not (clashes := rows.clashes(fixed)):
        return []
    columns.fetch(spare)

    def preference(k: int) -> tuple[bool, bool, bool, int]:
        is_part = _kind(columns, k) in (CLASS, LANE, DIRECTION)
        is_text = sheet.kinds[k] == "text"
        return (
            not is_part,
            k in places,
            not (is_text or names.is_place(spare[k])),
            len(columns.labels(k).values),
        )

    chosen: list[int] = []
    # Twice, since a column may help only once another has been chosen.
    for k in 2 * sorted(spare, key=preference):
        if roles.is_stated and _kind(columns, k) in (SENSOR, DIRECTION):
            continue
        # A column that changes with each row of the file says nothing, unless it names places.
        least_rows = 1.5 * (1 if names.is_place(spare[k]) else sheet.unfolding.copies)
        left = rows.clashes([*fixed, *chosen, k])
        if left < clashes and rows.makes_series([*fixed, *chosen, k], least_rows):
            chosen, clashes = [*chosen, k], left
        if not clashes:
            break
    if clashes:
        return []
    for k in reversed(chosen.copy()):
        if not rows.clashes([*fixed, *(other for other in chosen if other != k)]):
            chosen.remove(k)
    return chosen


def _may_label(name: str) -> bool:
    parsed = parse_name(name)
    holds_readings = parsed.variable or is_total(name) or is_bin(name) or is_statistic(name)
    is_label = names.matches(names.CLASS_NAMES, name) and not parsed.mode
    is_time = names.matches(
        rf"{names.CLOCK_NAMES}|min(ute)?s?|sec(ond)?s?|.*\b(tz|offset)\b.*", name
    )
    return is_label or not (holds_readings or is_time or (parsed.mode and not parsed.others))


def _kind(columns: Columns, column: int) -> str | None:
    """What a column's labels divide the traffic by; None if that is unclear."""
    name = columns.sheet.header[column]
    labels = [label for label in columns.labels(column).values[:MOST_PARTS] if label]
    parts = [parse_name(label) for label in labels if not names.matches(names.WHOLE, label)]

    def mostly(field: str) -> bool:
        return 2 * sum(bool(getattr(p, field)) and p.others <= 1 for p in parts) > len(parts)

    if names.mentions(names.IDENTITIES[DIRECTION], name) or (
        mostly("heading") and not mostly(LANE)
    ):
        return DIRECTION
    if names.mentions(names.LANES, name) or (mostly(LANE) and not mostly("heading")):
        return LANE
    if names.matches(names.CLASS_NAMES, name) or mostly("mode"):
        return CLASS
    if not names.is_place(name) and 2 * sum(map(is_bin, labels)) > len(labels):
        return CLASS
    return None if names.matches(names.KIND_NAMES, name) else SENSOR


def _total_rows(
    rows: Rows, column: int, kind: str | None, beside: list[int], is_flow: bool, notes: Notes
) -> Array | None:
    """[row]: those that stand for all the labels of a column, by their name or by their sum."""
    labels, name = rows.columns.labels(column), rows.columns.sheet.header[column]
    if len(labels.values) > MOST_PARTS and kind == SENSOR:
        return None
    totals = [label for label in labels.values if names.matches(names.WHOLE, label)]
    totals = totals or [label for label in labels.values if names.mentions(names.TOTALS, label)]
    if not totals and is_flow and len(labels.values) <= MOST_PARTS:
        codes = [t for t in labels.values if kind != LANE or t in LANE_TOTALS or not t.isdecimal()]
        totals = _sums(rows, column, codes, beside) if codes else []
    if not totals or len(totals) == len(labels.values):
        return None
    notes.guess(
        f"In '{name}', {abridge(map(repr, totals), 3)} is the total of other rows, which are left "
        "out (dataset.only)."
    )
    return labels.where(totals.__contains__)


def _sums(rows: Rows, column: int, candidates: list[str], beside: list[int]) -> list[str]:
    """The label whose counts are those of all the others together, in the earlier half of time."""
    labels, steps = rows.columns.labels(column), rows.steps[rows.searched]
    early = rows.searched[steps <= np.median(steps)] if len(steps) else rows.searched
    cells, readings = rows.cells(rows.series(beside, early), early), rows.readings[early]
    sums, sizes = np.bincount(cells, readings)[cells], np.bincount(cells, readings > 0)[cells]
    for label in candidates:
        telling = (labels.values[labels.codes[early]] == label) & (sizes > 2)
        fits = np.abs(2 * readings - sums)[telling] <= 0.01 * sums[telling]
        if len(fits) >= 3 and fits.mean() > 0.9:
            return [label]
    return []


def _keep_totals(rows: Rows, total: Array, scope: list[int], kept: Array) -> None:
    """Sensors that have no total keep their parts."""
    sensor = rows.series(scope, np.arange(len(kept)))
    has_total = np.bincount(sensor, total & kept) > 0
    kept &= total | ~has_total[sensor]


def _keep_motorised(columns: Columns, column: int, kept: Array, notes: Notes) -> None:
    labels = columns.labels(column)
    slow = labels.where(lambda label: names.matches(names.NOT_MOTORISED, parse_name(label).mode))
    if (slow & kept).any() and (~slow & kept).any():
        notes.guess(
            f"Rows for {abridge(labels.rows(slow & kept).values)} are left out (dataset.only)."
        )
        kept &= ~slow


def _tells_apart(rows: Rows, column: int, sensor: list[int], kept: Array) -> bool:
    """Whether any sensor has more than one label in a column."""
    labelled = np.flatnonzero(kept & rows.columns.labels(column).where(bool))
    if not len(labelled):
        return False
    return bool(
        rows.series([*sensor, column], labelled).max() > rows.series(sensor, labelled).max()
    )
