"""Bringing a sheet to long form: each row has its own time, and says whose readings it holds."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.cells.sheets import Columns, Sheet, kind_of
from trafficcli.data.readers.cells.titles import dates_in, day_of, without_dates, year_of
from trafficcli.data.readers.columns.formats import Format
from trafficcli.data.readers.columns.names import is_bin, is_total, parse_name
from trafficcli.data.readers.columns.time_columns import CALENDAR, named_parts, time_columns
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import ReadOptions
from trafficcli.data.readers.reshape.across import unfold_times, with_days_numbered
from trafficcli.data.readers.reshape.partial_dates import (
    with_dated_columns,
    with_dated_rows,
    with_separated_dates,
)
from trafficcli.data.readers.reshape.unfolding import stacked, with_columns, with_constant
from trafficcli.errors import UserError

QUARTER = "quarter|qtr|quartal|trimestre|kwartaal"


def with_header(sheet: Sheet, form: Format, options: ReadOptions) -> Sheet:
    """Give every column a name: the format's, or else its number."""
    header = list(sheet.header or form.header)
    if not header and options.start and set(sheet.kinds) == {"number"}:
        first = sheet.sample[0]
        # Sensor ids over a matrix of readings look like one more row of numbers.
        long_ids = all(cell.isdigit() and len(cell) > 4 for cell in first)
        if long_ids and len(set(first)) == len(first):
            return replace(
                sheet,
                header=first,
                sample=sheet.sample[1:],
                line_of=lambda row: sheet.line_of(row + 1),
                load=lambda *which: {k: column[1:] for k, column in sheet.load(*which).items()},
            )
    if len(header) == sheet.width:
        return replace(sheet, header=header) if not sheet.header else sheet
    # The empty cell after a row's last delimiter is no column.
    numbers = [str(k + 1) * (sheet.kinds[k] != "blank") for k in range(len(header), sheet.width)]
    return replace(sheet, header=header + numbers)


def without_shared_prefix(sheet: Sheet) -> Sheet:
    """`begin` and `speed` for `interval_begin` and `interval_speed`, if all names begin alike."""
    prefix = re.match(r"[^\W\d]{3,}?[_.:]", sheet.header[0] if len(sheet.header) > 3 else "")
    shared = prefix and all(name.startswith(prefix[0]) for name in sheet.header)
    if not prefix or not shared or names.variable_of(prefix[0]):
        return sheet
    return replace(sheet, header=[name.removeprefix(prefix[0]) for name in sheet.header])


def with_elapsed_seconds(sheet: Sheet) -> Sheet:
    """With a simulation's `begin` in seconds, where it is written as hh:mm:ss or d:hh:mm:ss."""
    begin = sheet.find("begin")
    if begin is None or ":" not in sheet.cells(begin)[0]:
        return sheet

    def seconds(text: str) -> str:
        sizes = zip(reversed(as_numbers(text.split(":"))), (1, 60, 3600, 86_400), strict=False)
        return str(sum(number * size for number, size in sizes))

    both = {k for k in (begin, sheet.find("end")) if k is not None}
    return with_columns(
        sheet, sheet.header, {k: Columns(sheet).labels(k).renamed(seconds) for k in both}
    )


def to_long_form(sheet: Sheet, has_header: bool, options: ReadOptions, notes: Notes) -> Sheet:
    """has_header: the columns' names are the file's own, and not just their numbers."""
    corner = sheet.header[0]
    # A date over an empty column is that of the whole table.
    if not dates_in(corner):
        pairs = zip(sheet.header[:3], sheet.kinds, strict=False)
        corner = next((name for name, kind in pairs if kind == "blank" and dates_in(name)), corner)
    sheet = _filled_down(sheet, notes)
    sheet = _groups_stacked(sheet, options, notes)
    if not has_header:
        sheet = with_days_numbered(sheet, options)
    sheet = with_dated_columns(with_separated_dates(sheet), options, notes)
    sheet = with_dated_rows(unfold_times(sheet, options, notes), options, notes)
    return _dated(sheet, corner, options, notes)


def _filled_down(sheet: Sheet, notes: Notes) -> Sheet:
    """Leading columns that name a day or a site on its first row only, as merged cells do."""
    sparse = []
    for k, kind in enumerate(sheet.kinds[:6]):
        labelling = kind == "time" or names.is_place(sheet.header[k]) or (kind == "text" and k < 2)
        first = sheet.sample[0]
        if not labelling or k >= len(first) or not first[k]:
            break
        if len(sheet.cells(k)) <= 0.55 * len(sheet.sample):
            sparse.append(k)
    is_last = len(sparse) == sum(kind in ("time", "text") for kind in sheet.kinds) == 1
    # A lone label may as well be a gap, unless numbered hours go on beside it.
    if is_last and "clock" in (parts := time_columns(sheet, dict(enumerate(sheet.header)))):
        is_last = parts.get("stamp") not in sparse
    if not sparse or (is_last and sheet.width < 12):
        return sheet
    columns = Columns(sheet)
    columns.fetch(sparse)

    def filled(labels: Coded) -> Coded:
        rows = np.where(labels.where(bool), np.arange(len(labels.codes)), 0)
        return Coded(labels.values, labels.codes[np.maximum.accumulate(rows)])

    told = ", ".join(f"'{sheet.header[k]}'" for k in sparse)
    notes.guess(f"Empty cells of {told} repeat the cell above them.")
    return with_columns(sheet, sheet.header, {k: filled(columns.labels(k)) for k in sparse})


def _groups_stacked(sheet: Sheet, options: ReadOptions, notes: Notes) -> Sheet:
    """Groups of columns that repeat the same names, one under the other."""
    groups = _groups(sheet, options)
    if len(groups) < 2:
        return sheet
    taken = {k for group in groups for k in group.values()}
    kept = [k for k in range(sheet.width) if k not in taken and sheet.kinds[k] != "blank"]
    # A total at the end of the row is not that of any group.
    kept = [
        k for k in kept if not (is_total(sheet.header[k]) or names.variable_of(sheet.header[k]))
    ]
    every_name = dict.fromkeys(name for group in groups for name in group)
    stacks = {name: [group.get(name) for group in groups] for name in every_name}
    first = list(groups[0].values())
    spans = [sheet.spans[min(group.values())] if sheet.spans else "" for group in groups]
    if all(spans):
        labels = {_role_of(spans): spans}
    elif any(names.is_place(name) or sheet.kinds[k] == "text" for name, k in groups[0].items()):
        labels = {}
    else:
        labels = {"sensor": [str(number + 1) for number in range(len(groups))]}
        text = "Nothing names the repeated groups of columns, so they are sensors 1, 2, ..."
        notes.warn("not_a_sensor", f"{text} Check that they are not days or lanes.")
    ends = [str(k + 1) for k in (first[0], first[-1])]
    notes.guess(f"Columns {ends[0]} to {ends[1]} repeat {len(groups)} times (dataset.group).")
    return stacked(sheet, kept, labels, stacks, {"group": ends})


def _own_names(sheet: Sheet) -> list[str]:
    """The names without what spans them, or the `.1` that makes a repeated one unique."""
    spans = sheet.spans or [""] * sheet.width
    pairs = zip(sheet.header, [*spans, *[""] * sheet.width], strict=False)
    bare = [name.removeprefix(span).strip() for name, span in pairs]
    known = set(bare)
    return [stem if (stem := re.sub(r"\.\d+$", "", name)) in known else name for name in bare]


def _groups(sheet: Sheet, options: ReadOptions) -> list[dict[str, int]]:
    """Each group's columns by name. A group begins wherever the first one's first name recurs."""
    distinct_names = _own_names(sheet)
    counts = Counter(filter(None, distinct_names))
    repeated = [k for k, name in enumerate(distinct_names) if counts[name] > 1]
    if options.group:
        first, last = (sheet.require(name, "group") for name in options.group)
        if (size := last - first + 1) < 1:
            raise UserError("dataset.group names its last column first. Swap the two.")
        starts = list(range(first, sheet.width - size + 1, size))
        if distinct_names[first] not in distinct_names[last + 1 :]:
            distinct_names = [
                distinct_names[first + (k - first) % size] for k in range(sheet.width)
            ]
    elif options.group is None and repeated:
        starts = [k for k in repeated if distinct_names[k] == distinct_names[repeated[0]]]
        size = starts[-1] - starts[-2]
    else:
        return []
    bounds = pairwise([*starts, min(starts[-1] + size, sheet.width)])
    groups = [
        {distinct_names[k]: k for k in range(start, end) if distinct_names[k]}
        for start, end in bounds
    ]
    if options.group:
        return groups

    spans = {sheet.spans[k] for k in repeated} if sheet.spans else set()
    # Variables over sensors make a wide table, bins are no sensors, and one name twice is a slip.
    variables_on_top = spans and all(parse_name(span).variable or is_bin(span) for span in spans)
    shared = set(groups[0]).intersection(*groups)
    is_enough = len(shared) > 1 or (spans and any(map(names.variable_of, shared)))
    alike = is_enough and 2 * len(shared) >= max(map(len, groups))
    whole = sum(map(len, groups)) >= sum(map(bool, distinct_names[starts[0] : starts[-1] + size]))
    return groups if alike and whole and not variables_on_top else []


def _role_of(spans: list[str]) -> str:
    """The name for a column of what stood over the groups."""
    parts = [parse_name(span) for span in spans if not names.matches(names.WHOLE, span)]
    if all(kind_of(span) == "time" for span in spans):
        return "time"
    for role, field in (("lane", "lane"), ("direction", "heading"), ("class", "mode")):
        if all(getattr(part, field) and sum(part.narrowness) == 1 for part in parts):
            return role
    return "sensor"


def _dated(sheet: Sheet, corner: str, options: ReadOptions, notes: Notes) -> Sheet:
    """With the day or the year from a title, if the rows lack it."""
    if options.start:
        return sheet
    parts = time_columns(sheet, dict(enumerate(sheet.header)))
    periods = named_parts(sheet, dict(enumerate(sheet.header)), CALENDAR)
    if not parts and "year" in periods and "day" not in periods:
        notes.guess("The rows are months, quarters or years, as no column has a day.")
        quarter = next((k for k, n in enumerate(sheet.header) if names.matches(QUARTER, n)), None)
        if quarter is not None and "month" not in periods:
            firsts = {f"{prefix}{k}": str(3 * k - 2) for k in range(1, 5) for prefix in ("", "Q")}
            months = Columns(sheet).labels(quarter).renamed(lambda text: firsts.get(text, ""))
            header = [*sheet.header[:quarter], "month", *sheet.header[quarter + 1 :]]
            return with_constant(with_columns(sheet, header, {quarter: months}), "day", "1")
        by_month = sheet if "month" in periods else with_constant(sheet, "month", "1")
        return with_constant(by_month, "day", "1")
    if "day" in parts and "year" not in parts and (year := year_of(sheet.titles)):
        notes.guess("The year is the one in the title or the file's name.")
        return with_constant(sheet, "year", year)
    lacks_date = "clock" in parts and not {"stamp", "day"} & set(parts)
    if not lacks_date or not (found := day_of(sheet.titles, corner)):
        return sheet
    notes.guess(f"The date is the one in {found[1]} (dataset.start).")
    # Without its date, the corner cell names its column alike in each day's file.
    header = [without_dates(name) if name == corner else name for name in sheet.header]
    unfolding = replace(sheet.unfolding, date_from_title=True)
    return with_constant(replace(sheet, header=header, unfolding=unfolding), "date", found[0])
