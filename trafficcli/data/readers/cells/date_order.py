"""Which of a date's three numbers is the day, the month and the year."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from trafficcli.data.readers.cells.clocks import DAY
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import DateOrder, UndecidedError

EPOCH = date(1970, 1, 1).toordinal()
ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Clocks that are only kept where the month is written first.
AMERICAN_ZONES = re.compile(r"\b([ECMP]DT|[MP]ST|AK[DS]T)\b")

Numbers = tuple[int, int, int]


@dataclass(frozen=True)
class DateHints:
    """What a table says of its dates, apart from the dates themselves.

    usual: the order of a known format. timed: the rows have times of day too.
    confirms: whether a weekday, a month or a title agrees with the dates in an order.
    """

    usual: DateOrder | None = None
    timed: bool = True
    confirms: Callable[[DateOrder], bool] = lambda _: False


class AmbiguousDatesError(UndecidedError):
    """days: the dates as they are spelled, to be weighed with those of the other tables."""

    def __init__(
        self, message: str, days: Mapping[Numbers, str], timed: bool, orders: Collection[str] = ()
    ) -> None:
        super().__init__(message, ({"date_order": order} for order in orders))
        self.days, self.timed = days, timed


@lru_cache(2**16)
def day_number(numbers: Numbers, order: str) -> float:
    """Milliseconds since 1970, or NaN if there is no such day."""
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    try:
        return float((date(year, month, day).toordinal() - EPOCH) * DAY)
    except ValueError:
        return np.nan


def choose_order(
    days: Mapping[Numbers, str], name: str, hints: DateHints, notes: Notes
) -> DateOrder:
    """days: each different date, with a cell that spells it."""
    example = next(iter(days.values()))
    possible = _possible(days, name, hints.timed)
    if len(possible) > 1 and all(len({day_number(d, o) for o in possible}) == 1 for d in days):
        # 12/12/2024 is one day in either order, and settles nothing for the other tables.
        return notes.date_order if notes.date_order in possible else possible[0]
    evidence: dict[str, Callable[[], Collection[DateOrder | None]]] = {
        "": lambda: possible,
        ", as the table's other cells show": lambda: list(filter(hints.confirms, possible)),
        ", as in the other tables": lambda: [notes.date_order],
        ", as in this format": lambda: [hints.usual],
        ", as only then do the days follow on": lambda: _unbroken(days, possible, hints.timed),
        ", as is usual where they are written so": lambda: _customary(example, possible),
    }
    for reason, orders in evidence.items():
        if len(chosen := [order for order in possible if order in orders()]) == 1:
            if notes.date_order != chosen[0]:
                notes.guess(f"Dates are {ORDERS[chosen[0]]}{reason} (dataset.date_order).")
            notes.date_order = chosen[0]
            return chosen[0]
    raise AmbiguousDatesError(
        f"In {name}, '{example}' may be {' or '.join(ORDERS[order] for order in possible)}. "
        f"Set {' or '.join(f'dataset.date_order={order}' for order in possible)}.",
        days,
        hints.timed,
        possible,
    )


def _possible(days: Mapping[Numbers, str], name: str, timed: bool) -> list[DateOrder]:
    """The orders in which the most dates exist."""
    invalid = {o: [text for d, text in days.items() if np.isnan(day_number(d, o))] for o in ORDERS}
    day_first = [text for day, text in days.items() if day[0] > 12 >= day[1]]
    month_first = [text for day, text in days.items() if day[1] > 12 >= day[0]]
    if day_first and month_first:
        raise AmbiguousDatesError(
            f"{name} has both '{day_first[0]}' and '{month_first[0]}', so day and month have no "
            "one order. Export it again with ISO dates, or set dataset.date_order.",
            {},
            timed,
        )
    fewest = min(map(len, invalid.values()))
    possible = [order for order in ORDERS if len(invalid[order]) == fewest]
    if re.search(r"\d\.\s?\d+\.\s?\d", next(iter(days.values()))) and "dmy" in possible:
        return [order for order in possible if order != "mdy"]
    return possible


def _unbroken(days: Collection[Numbers], orders: list[DateOrder], timed: bool) -> list[DateOrder]:
    """The order in which most days follow the one before, if no other comes near it."""
    # Dates alone that could all be the first of a month may well be monthly.
    if not timed and any(all(day[order.index("d")] == 1 for day in days) for order in orders):
        return []
    runs = {
        order: np.sum(np.diff(np.unique([day_number(day, order) for day in days])) == DAY)
        for order in orders
    }
    most = max(runs.values())
    rivals = [order for order in orders if 2 * runs[order] >= most]
    return rivals if most and 2 * most >= len(days) - 1 else []


def _customary(example: str, orders: list[DateOrder]) -> list[DateOrder]:
    if AMERICAN_ZONES.search(example):
        return ["mdy"]
    # Around points and slashes, a year of two digits comes last.
    if re.search(r"\d[./]\s?\d+[./]\s?\d", example):
        orders = [order for order in orders if order != "ymd"]
    return orders if len(orders) == 1 else []
