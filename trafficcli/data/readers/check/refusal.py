"""A refusal that shows the file's columns, and the commands that are known to read it."""

import shlex
from collections.abc import Sequence

import numpy as np

from trafficcli.data.panel import Panel
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.check.candidates import Attempt
from trafficcli.data.readers.options import Keys
from trafficcli.data.reading import as_word
from trafficcli.data.units import duration
from trafficcli.errors import abridge, counted

MOST_COLUMNS = 24
TIDY_FORM = (
    "  time,sensor,speed (km/h),flow (veh)",
    "  2024-03-11 07:00,A1,98.5,112",
    "  2024-03-11 07:05,A1,97.1,120",
)


def refusal(
    cause: str, sheet: Sheet | None, path: str | None, given: Keys, working: Sequence[Attempt]
) -> str:
    """path: None for a table in memory. given: the user's own keys."""
    lines = [cause, *(_columns(sheet) if sheet else [])]
    if working:
        lines += ["", "This was tried and passed the checks. Compare what it gives with the file:"]
    else:
        lines += ["", f"No way to read it was found. It seems to be {_kind(sheet)}."]
        lines += ["Convert it to this form, in which one of speed and flow is enough:", *TIDY_FORM]
    for each in working:
        assert each.panel is not None
        lines += ["", _command(path, {**given, **each.keys}), f"  gives {_outcome(each.panel)}"]
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _columns(sheet: Sheet) -> list[str]:
    header = [*sheet.header, *[""] * sheet.width]
    shown = [k for k in range(sheet.width) if header[k] or sheet.cells(k)]
    width = min(max((len(header[k]) for k in shown), default=0), 30)
    lines = ["", f"The columns of {sheet.name}:"]
    for k in shown[:MOST_COLUMNS]:
        cells = list(dict.fromkeys(cell[:24] for cell in sheet.cells(k)))
        lines.append(f"{k + 1:>4}  {header[k][:width]:<{width}}  {' | '.join(cells[:4])}")
    return lines + [f"      and {len(shown) - MOST_COLUMNS:,} more"] * (len(shown) > MOST_COLUMNS)


def _command(path: str | None, keys: Keys) -> str:
    if path is None:
        return "overrides=" + repr({f"dataset.{key}": value for key, value in keys.items()})
    words = (as_word(key, value) for key, value in keys.items())
    return " ".join(["traffic inspect", shlex.quote(f"data={path}"), *words])


def _outcome(panel: Panel) -> str:
    ranges = (
        f"{name} from {np.nanmin(values):.5g} to {np.nanmax(values):.5g}"
        for name in panel.variables
        if not np.isnan(values := panel.readings(name)).all()
    )
    return (
        f"{counted(len(panel.sensors), 'sensor')} ({abridge(panel.sensors, 3)}) every "
        f"{duration(panel.interval)}, {panel.times[0]:%Y-%m-%d %H:%M} to "
        f"{panel.times[-1]:%Y-%m-%d %H:%M}; {', '.join(ranges)}"
    )


def _kind(sheet: Sheet | None) -> str:
    if sheet is None:
        return "a document, or a counter's coded records; neither is read"
    if sheet.delimiter == " " or sheet.width == 1:
        return "a counter's own log, with coded or fixed-width records, which is not read"
    if 2 * sheet.kinds.count("blank") > sheet.width:
        return "a report laid out for print, with merged cells, which is not read"
    if "time" not in sheet.kinds:
        return "a list of sites, a summary, or a table whose times are coded or absent"
    return "a table with times, in which it is unclear whose reading each number is"
