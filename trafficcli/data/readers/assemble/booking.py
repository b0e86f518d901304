"""Entering each cell of one table in the account."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.readers import account as fates
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.account import Account
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.sheets import Columns
from trafficcli.data.readers.cells.stamps import month_number
from trafficcli.data.readers.columns.measures import WEATHER, Measure
from trafficcli.data.readers.columns.names import is_bin, is_statistic, is_total, parse_name

MOST_COMPARED = 60
OTHER_NUMBERS = rf"axles?|samples|daily|day|week(ly)?|a?adt|cumulative|{WEATHER}"


def book(
    columns: Columns,
    labels: Collection[int],
    measures: Sequence[Measure],
    flows: Sequence[Measure],
    rows: tuple[Array, int, Array],
    account: Account,
) -> list[str]:
    """Gives the names of the unused columns.

    labels: the columns of times and ids. flows: those of the `measures` that are counts.
    rows: which have a time and a sensor, how many of those were chosen, and which were read.
    """
    sheet, (usable, chosen, kept) = columns.sheet, rows
    read = {measure.column for measure in measures}
    free = [k for k in range(len(sheet.header)) if k not in read and k not in labels]
    unused = {k: sheet.reference(k) for k in free if sheet.header[k] or sheet.cells(k)}
    parts = [k for k, name in unused.items() if flows and _is_part(name)]
    # A row of the file may have become several, each with its own copy of the other cells.
    file_rows, timed = kept.sum() // sheet.unfolding.copies, usable.sum()
    for fate, count in {
        fates.READING: kept.sum() * len(read),
        fates.PART: (chosen - kept.sum()) * len(read)
        + file_rows * (len(parts) + len(sheet.unfolding.totals)),
        fates.LABEL: len(kept) // sheet.unfolding.copies * len(labels),
        fates.UNUSED: len(kept) // sheet.unfolding.copies * len(unused) - file_rows * len(parts),
        fates.UNWANTED: (timed - chosen) * len(read),
        fates.UNTIMED: (len(kept) - timed) * len(read),
        fates.OUTSIDE: sheet.outside,
    }.items():
        account.cells[fate] += int(count)

    def numbers(column: int) -> Array:
        return as_numbers([row[column] if column < len(row) else "" for row in sheet.sample])

    numeric = [k for k in unused if sheet.kinds[k] == "number" and not _is_excused(unused[k])]
    account.varied |= {unused[k]: None for k in numeric if len(set(sheet.cells(k))) > 10}
    counts = [k for k in numeric if parse_name(unused[k]).variable in (None, "flow")]
    counts = [k for k in counts if unused[k] not in account.beside]
    account.is_wide |= (sensors := len({measure.sensor for measure in flows})) > 1
    if counts and sensors == 1 and len(account.beside) < MOST_COMPARED:
        total = np.nansum([numbers(measure.column) for measure in flows], axis=0)
        for k in counts[:MOST_COMPARED]:
            known = ((own := numbers(k)) >= 0) & (total >= 0)
            account.beside[unused[k]] = own[known], total[known]
    return [*unused.values(), *sheet.unfolding.totals]


def note_labels_in_turn(columns: Columns, spare: Mapping[int, str], account: Account) -> None:
    """For a table that was taken for one sensor's, because its times never repeat."""
    texts = [k for k in spare if columns.sheet.kinds[k] == "text"][:4]
    columns.fetch(texts)
    for k in texts if columns.sheet.unfolding.copies == 1 else []:
        labels = columns.labels(k)
        stretches = 1 + np.count_nonzero(np.diff(labels.codes))
        is_in_turn = 1 < stretches == len(labels.values) < len(labels.codes) / 24
        if is_in_turn and all(map(_may_be_site, labels.values)):
            account.in_turn[spare[k]] = None


def _may_be_site(label: str) -> bool:
    is_day = names.matches(f"{names.WEEKDAY}|week(day|end)|holiday", label)
    return bool(label) and not is_day and not month_number(label)


def _is_part(name: str) -> bool:
    parsed = parse_name(name)
    narrower = parsed.variable in (None, "flow") and (parsed.mode or parsed.lane or parsed.heading)
    return bool(narrower or is_bin(name) or is_total(name))


def _is_excused(name: str) -> bool:
    """Whether its name says that it is something else, or that it is no motor traffic."""
    others = f"{names.NEVER_A_MEASURE}|{names.NOT_MOTORISED}|{OTHER_NUMBERS}"
    return (
        names.mentions(others, name) or names.matches(names.CLOCK_NAMES, name) or is_statistic(name)
    )
