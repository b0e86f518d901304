"""A file that lists holidays."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from trafficcli.data.readers.cells.date_order import day_number
from trafficcli.data.readers.cells.stamps import has_date, spell
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import DateOrder
from trafficcli.data.readers.side_files.lists import Listing, source_at
from trafficcli.errors import UserError

UNTIL = re.compile(r"\s+(?:-|to|bis)\s+|\s*(?:–|\.\.)\s*|(?<=-\d\d-\d\d)/")
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


def read_dates(path: str, date_order: DateOrder | None) -> tuple[datetime.date, ...]:
    """One date a line, or the first and last day of a span; with or without a header and names."""
    listing = Listing.read(source_at(path, "holiday"), Notes())
    spans: dict[int, list[str]] = {}
    for row, line in zip(listing.rows, listing.lines, strict=True):
        dates = [part for cell in row for part in UNTIL.split(cell) if has_date(part)]
        if not dates and not spans and not re.search(r"\d[-./]\d", " ".join(row)):
            continue
        if not 1 <= len(dates) <= 2:
            raise UserError(
                f"{path}, line {line} has {len(dates)} dates. Write one on each line, such as "
                "2024-12-25, or the first and the last day of a span."
            )
        spans[line] = [dates[0], dates[-1]]
    if not spans:
        raise UserError(f"{path} holds no date. Write one on each line, such as 2024-12-25.")

    order = date_order or _only_order(path, [text for span in spans.values() for text in span])
    days: set[datetime.date] = set()
    for line, span in spans.items():
        first, last = (_day(text, order) for text in span)
        if not first <= last:
            raise UserError(f"{path}, line {line} is no day or span of days. Correct it.")
        days.update(np.arange(first, last + np.timedelta64(1, "D")).tolist())
    return tuple(sorted(days))


def _only_order(path: str, texts: Sequence[str]) -> DateOrder:
    """Holidays do not follow on as readings do, so only an impossible date can decide."""
    if all(re.search(r"\d\.\d\d?\.\d{4}", text) for text in texts):
        return "dmy"
    readings = {tuple(_day(text, order) for text in texts): order for order in ORDERS}
    possible = [order for days, order in readings.items() if not np.isnat(days).any()]
    if len(possible) > 1:
        raise UserError(
            f"The dates in {path} can be read in more than one order of day and month. Write them "
            "as 2024-12-25, or set dataset.date_order."
        )
    return possible[0] if possible else "dmy"


def _day(text: str, order: DateOrder) -> np.datetime64:
    spelled = spell(text)
    assert spelled is not None
    assert spelled.day is not None
    stamp = day_number(spelled.day, spelled.order or order)
    return (
        np.datetime64("NaT", "D")
        if np.isnan(stamp)
        else np.datetime64(int(stamp), "ms").astype("datetime64[D]")
    )
