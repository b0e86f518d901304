"""Days that a table names only in part: `Mon`, `11 Mar` or `11`. A title or a key has the rest."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import DAY
from trafficcli.data.readers.cells.date_order import ORDERS, day_number
from trafficcli.data.readers.cells.sheets import Columns, Sheet
from trafficcli.data.readers.cells.stamps import has_date, spell, with_separators
from trafficcli.data.readers.cells.titles import day_of, month_of, year_of
from trafficcli.data.readers.columns.time_columns import PART_NAMES, time_columns
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.data.readers.reshape.unfolding import with_columns
from trafficcli.errors import UserError


def with_dated_columns(sheet: Sheet, options: ReadOptions, notes: Notes) -> Sheet:
    """Where a column for each day is headed by a weekday, or a day and month, with whole dates."""
    free = {k: name for k, name in enumerate(sheet.header) if sheet.kinds[k] in ("number", "blank")}
    yearless = {k: n for k, n in free.items() if not has_date(n) and has_date(f"{n} 2000")}
    weekdays = {k: _weekday(name) for k, name in free.items() if names.matches(names.WEEKDAY, name)}
    if options.across == [] or (len(yearless) < 2 and len(weekdays) < 3) or not _lacks_date(sheet):
        return sheet
    if len(yearless) > 1:
        year = options.start[:4] if options.start else year_of(sheet.titles)
        dates = _in_years(yearless, int(year)) if year else {}
    else:
        dates = _in_weeks(weekdays, sheet, options)
    first = sheet.header[min(yearless if len(yearless) > 1 else weekdays)]
    if not dates:
        raise UserError(
            f"In {sheet.name}, '{first}' and the columns after it are days without a full date. "
            "Give the date of the first, as in dataset.start=2024-03-11."
        )
    notes.guess(f"The column '{first}' is {dates[min(dates)]} (dataset.start).")
    return replace(sheet, header=[dates.get(k, name) for k, name in enumerate(sheet.header)])


def with_separated_dates(sheet: Sheet) -> Sheet:
    """Columns headed `240311`, `240312`, ... are days, where times of day run down without one."""
    coded = {k: name for k, name in enumerate(sheet.header) if re.fullmatch(r"\d{6}", name)}
    numbers = [(int(name[:2]), int(name[2:4]), int(name[4:])) for name in coded.values()]
    steps = (np.diff([day_number(day, order) for day in numbers]) for order in ORDERS)
    if (
        len(coded) < 2
        or not any(np.median(gaps) == DAY for gaps in steps)
        or not _lacks_date(sheet)
    ):
        return sheet
    dates = dict(zip(coded, with_separators(list(coded.values())) or (), strict=False))
    return replace(sheet, header=[dates.get(k, name) for k, name in enumerate(sheet.header)])


def with_dated_rows(sheet: Sheet, options: ReadOptions, notes: Notes) -> Sheet:
    """Where a column numbers the days, of the title's month or from `start`, with whole dates."""
    numbering = [
        k
        for k, name in enumerate(sheet.header)
        if names.matches(f"{PART_NAMES['day']}|date|datum|day of month", name)
        and sheet.kinds[k] == "number"
    ]
    if not numbering or not _lacks_date(sheet):
        return sheet
    labels = Columns(sheet).labels(numbering[0])
    days = {text: int(text) for text in labels.values if re.fullmatch(r"\d{1,3}", text)}
    if not days:
        return sheet
    if options.start:
        first = pd.Timestamp(options.start) - pd.Timedelta(days=min(days.values()))
        dates = {text: f"{first + pd.Timedelta(days=day):%Y-%m-%d}" for text, day in days.items()}
    elif month := month_of(sheet.titles):
        notes.guess("The month is the one in the title or the file's name (dataset.start).")
        dates = {text: f"{month}-{day:02}" for text, day in days.items()}
    else:
        raise UserError(
            f"In {sheet.name}, '{sheet.header[numbering[0]]}' numbers the days, but gives no month "
            "and year. Give the date of the earliest, as in dataset.start=2024-03-01."
        )
    dated = labels.renamed(lambda text: dates.get(text, ""))
    return with_columns(sheet, sheet.header, {numbering[0]: dated})


def _lacks_date(sheet: Sheet) -> bool:
    parts = time_columns(sheet, dict(enumerate(sheet.header)))
    return "clock" in parts and not {"stamp", "day"} & set(parts)


def _weekday(name: str) -> int:
    return next(k for k, pattern in enumerate(names.WEEKDAYS) if names.matches(pattern, name))


def _in_years(days: dict[int, str], year: int) -> dict[int, str]:
    """The columns run on into the next year after December."""
    dates, last = {}, 0
    for column, name in days.items():
        spelled = spell(f"{name} 2000")
        if spelled and spelled.day:
            _, month, day = spelled.day
            year, last = year + ((last, month) == (12, 1)), month
            dates[column] = f"{year}-{month:02}-{day:02}"
    return dates


def _in_weeks(weekdays: dict[int, int], sheet: Sheet, options: ReadOptions) -> dict[int, str]:
    """From the stated day, or from a title's date if that falls on the first column's weekday."""
    numbers = np.array(list(weekdays.values()))
    if options.start:
        starts = {pd.Timestamp(options.start)}
    else:
        starts = {day for day in _days_in_title(sheet) if day.day_of_week == numbers[0]}
    if len(starts) != 1:
        return {}
    start, passed = starts.pop(), np.cumsum([0, *((np.diff(numbers) - 1) % 7 + 1)])
    days = start + pd.to_timedelta(passed, "D")
    return dict(zip(weekdays, days.strftime("%Y-%m-%d"), strict=True))


def _days_in_title(sheet: Sheet) -> list[pd.Timestamp]:
    """The title's date, in each order of day and month that it may have."""
    found = day_of(sheet.titles, sheet.header[0])
    if not found or not (spelled := spell(found[0])) or not spelled.day:
        return []
    numbers = [day_number(spelled.day, o) for o in ([spelled.order] if spelled.order else ORDERS)]
    return [pd.Timestamp(number, unit="ms") for number in numbers if not np.isnan(number)]
