"""All the tables of some data: files or a frame in, records and the sensors' places out."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.assemble.places import read_places
from trafficcli.data.readers.assemble.records import Records, read_records
from trafficcli.data.readers.cells.date_order import AmbiguousDatesError, DateHints, choose_order
from trafficcli.data.readers.cells.sheets import Sheet, from_frame, numbers_in
from trafficcli.data.readers.columns.keys import agreed_keys
from trafficcli.data.readers.columns.names import is_percentile, is_statistic, parse_name
from trafficcli.data.readers.files import sources
from trafficcli.data.readers.files.containers import read_sheets
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import NoReadingsError, ReadOptions, UndecidedError
from trafficcli.errors import UserError, abridge
from trafficcli.notices import collecting

# A path, folder or glob; a table in memory; or what `sample_of` gave.
Data: TypeAlias = str | pd.DataFrame | list[Sheet]
SAMPLE_TABLES, SAMPLE_CELLS = 8, 600_000
# A sheet with fewer numbers than a day has hours is a cover or a legend.
LEAST_NUMBERS = 24
NUMBER = re.compile(rb"(?<![\w:./-])\d+(?:\.\d+)?(?=[,;|<\t\r\n])")


def read_tables(
    data: Data, options: ReadOptions, notes: Notes
) -> tuple[list[Records], pd.DataFrame]:
    """Every table of readings, and what they or the files beside them say of sensors' places."""
    records, places = [], []
    refusals: dict[str, UserError] = {}
    undecided: list[tuple[Sheet, UndecidedError]] = []
    unread: list[Sheet] = []

    def read(sheet: Sheet) -> None:
        try:
            records.append(read_records(sheet, options, notes))
        except NoReadingsError as refusal:
            refusals[sheet.name] = refusal
            places.append(read_places(sheet))
            lists_sites = len(places[-1]) or ("text" in sheet.kinds and "time" not in sheet.kinds)
            if not lists_sites and numbers_in(sheet.sample) >= LEAST_NUMBERS:
                unread.append(sheet)

    for sheet in _sheets(data, options, notes, refusals):
        try:
            read(sheet)
        except UndecidedError as question:
            undecided.append((sheet, question.with_traceback(None)))
    _weigh_dates_together([question for _, question in undecided], notes)
    for sheet, _ in undecided:
        try:
            read(sheet)
        except UndecidedError as question:
            # A few lines beside much traffic describe it.
            if 20 * len(sheet.sample) * sheet.width > notes.account.cells.total():
                raise
            refusals[sheet.name] = question
            unread.append(sheet)

    if not records:
        raise next(iter(refusals.values()), NoReadingsError("The data holds no table."))
    if not notes.agreed and (agreed := agreed_keys([(p.header, p.keys) for p in records])):
        notes.agreed = agreed
        notes.account.cells.clear()
        notes.pages.clear()
        return read_tables(data, options, notes)
    kept = _without_combined(_without_summaries(records, notes), notes)
    left_out = {part.name for part in records} - {part.name for part in kept}
    notes.account.passed_over |= dict.fromkeys([*refusals, *sorted(left_out)])
    records = kept
    for sheet in unread:
        notes.warn("table_passed_over", f"Passed over: {refusals[sheet.name]}")
    _check_pages(notes)
    known = [table for table in [*(part.places for part in records), *places] if len(table)]
    return records, pd.concat(known) if known else pd.DataFrame()


def sample_of(data: Data, options: ReadOptions) -> list[Sheet]:
    """The top of the first few tables, which many attempts can read in little time."""

    def cut(sheet: Sheet) -> Sheet:
        @cache
        def top() -> dict:
            whole = sheet.load(range(sheet.width), ())
            return {k: column[: SAMPLE_CELLS // sheet.width + 300] for k, column in whole.items()}

        return replace(sheet, load=lambda wanted, _: {k: top()[k] for k in wanted})

    sheets: list[Sheet] = []
    with suppress(UserError), collecting(held_back=True):
        sheets.extend(map(cut, islice(_sheets(data, options, Notes(), {}), SAMPLE_TABLES)))
    return sheets


def _sheets(
    data: Data, options: ReadOptions, notes: Notes, refusals: dict[str, UserError]
) -> Iterator[Sheet]:
    if isinstance(data, list):
        yield from (sheet for sheet in data if options.sheet in (None, sheet.titles.sheet))
        return
    if isinstance(data, pd.DataFrame):
        yield from_frame("the table", data)
        return
    for path in sources.find(data):
        for source in sources.unpack(path):
            try:
                yield from _telling_sheets(read_sheets(source, options, notes), notes)
            except NoReadingsError as refusal:
                refusals[source.name] = refusal
                # Without a few numbers of its own there is nothing to lose, but it may be damaged.
                if not source.size or len(NUMBER.findall(source.read(2**16))) >= LEAST_NUMBERS:
                    notes.warn("table_passed_over", f"Passed over: {refusal}")


def _telling_sheets(sheets: list[Sheet], notes: Notes) -> list[Sheet]:
    """A workbook's sheets, but for those whose names say that they follow from the others."""
    titles = {sheet.titles.sheet: parse_name(sheet.titles.sheet) for sheet in sheets}
    plain = {name.variable for name in titles.values() if name.variable and name.is_plain}
    has_headings = sum(bool(name.heading) for name in titles.values()) > 1

    has_whole = any(names.matches(names.WHOLE, title) for title in titles)

    def is_derived(title: str) -> bool:
        parsed = titles[title]
        if names.matches(names.SUMMARY_NAMES, title) or names.mentions("flags?|quality", title):
            return True
        narrower = (
            parsed.mode or parsed.lane or parsed.heading or names.mentions(names.LANES, title)
        )
        if parsed.variable in plain and (narrower or is_percentile(title) or is_statistic(title)):
            return True
        if has_whole and not has_headings and (parsed.mode or parsed.lane) and not parsed.others:
            return True
        return has_headings and names.matches(names.WHOLE, title)

    derived = list(filter(is_derived, titles))
    if not derived or len(derived) == len(titles):
        return sheets
    notes.account.passed_over |= {s.name: None for s in sheets if s.titles.sheet in derived}
    notes.guess(f"Sheets passed over, as summaries or parts: {abridge(derived)} (dataset.sheet).")
    return [sheet for sheet in sheets if sheet.titles.sheet not in derived]


def _weigh_dates_together(questions: Sequence[UndecidedError], notes: Notes) -> None:
    """A file for each day shows the order of day and month only with the others."""
    open_dates = [error for error in questions if isinstance(error, AmbiguousDatesError)]
    if (
        days := {d: t for error in open_dates for d, t in error.days.items()}
    ) and not notes.date_order:
        with suppress(AmbiguousDatesError):
            choose_order(days, "", DateHints(timed=open_dates[0].timed), notes)


def _without_summaries(records: list[Records], notes: Notes) -> list[Records]:
    """Beside a file's series, its tables without dates or with longer steps sum them up."""

    def step(part: Records) -> float:
        gaps = np.diff(np.unique(part.time.values))
        return float(np.median(gaps)) if len(gaps) and not part.vehicles else np.nan

    dated = [part for part in records if part.dated]
    if not dated:
        return records
    finest: dict[str, float] = {}
    for part in dated:
        finest[part.titles.file] = np.fmin(finest.get(part.titles.file, np.nan), step(part))
    kept = [part for part in dated if not step(part) >= 2 * finest[part.titles.file]]
    if len(kept) < len(records):
        passed = {part.name for part in records} - {part.name for part in kept}
        told = abridge(sorted(passed)) or "some tables"
        notes.warn(
            "table_passed_over",
            f"Passed over, for lacking a date or having longer steps than the rest: {told}.",
        )
    return kept


def _without_combined(records: list[Records], notes: Notes) -> list[Records]:
    """Under a caption such as `Both directions`, a table adds up the others on its page."""
    captions: dict[str, set[str]] = {}
    for part in records:
        if part.titles.block and not names.matches(names.WHOLE, part.titles.block):
            captions.setdefault(part.name, set()).add(part.titles.block)

    def is_combined(part: Records) -> bool:
        has_parts = len(captions.get(part.name, ())) > 1
        return has_parts and names.matches(names.WHOLE, part.titles.block)

    if combined := next(filter(is_combined, records), None):
        notes.guess(f"'{combined.titles.block}' is the total of other tables, and is left out.")
    return [part for part in records if not is_combined(part)]


def _check_pages(notes: Notes) -> None:
    if notes.pages:
        rows, promised = (
            sum(count for count, _ in notes.pages),
            max(count for _, count in notes.pages),
        )
        if rows < promised:
            notes.warn(
                "missing_pages",
                f"Pages are missing: the data has {rows:,} of the {promised:,} rows that it "
                "announces. Put all pages in one folder.",
            )
