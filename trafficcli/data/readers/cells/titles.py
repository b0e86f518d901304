"""What titles and file names say: the day, and the site."""

import re
from pathlib import PurePosixPath

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.sheets import Titles
from trafficcli.data.readers.cells.stamps import has_date, month_number

_MONTH = r"[^\W\d_]{3,12}\.?"
DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-/._])\d\d?\1\d\d?|\d\d?([-/._])\d\d?\2(?:19|20)?\d\d"
    r"|(?:19|20)\d\d[01]\d[0-3]\d|\d{4}[年년] ?\d\d?[月월] ?\d\d?"
    rf"|\d\d?(?:st|nd|rd|th|er|\.)?[-_ ]?(?:de )?{_MONTH}[-_ ,]*(?:de )?(?:19|20)\d\d"
    rf"|\d\d?-{_MONTH}-\d\d|{_MONTH} \d\d?(?:st|nd|rd|th)?,? (?:19|20)\d\d)(?!\d)"
)
# When a file was made says nothing of when its traffic passed.
CLERICAL = (
    r"print\w*|export\w*|generat\w*|creat\w*|updat\w*|modif\w*|download\w*|publi\w*|insert\w*"
    r"|load\w*|receiv\w*|deliver\w*|liefer\w*|erstellt|gedruckt|gewijzigd|install\w*|run"
)
# Six digits are a date only after a word that says so.
LABELLED_DIGITS = re.compile(r"(?i)((?:dat[aeo]|datum|fecha|дата|日期)\W+\d\d)(\d\d)(\d\d)\b")
MOST_LINES = 60


def dates_in(text: str) -> list[str]:
    """The different dates in a text, each spelled so that `stamps` reads it."""
    found = (match[0].replace("_", "-") for match in DATE.finditer(_separated(text)))
    return list(dict.fromkeys(filter(has_date, found)))


def without_dates(text: str) -> str:
    """A caption without its dates, and without the weekdays and labels that go with them."""
    bare = DATE.sub(lambda match: "" if dates_in(match[0]) else match[0], _separated(text))
    if bare == text:
        return "" if names.matches(names.WEEKDAY, text) else text
    labels = rf"{names.WEEKDAY}|date|datum|day|tag|fecha|data|dato|дата|日期|on|for|from|to|am|le"
    bare = re.sub(r"\d\d?:\d\d(:\d\d)?", "", bare)
    bare = re.sub(
        r"[^\W\d_]+", lambda word: "" if names.matches(labels, word[0]) else word[0], bare
    )
    return bare.strip(" \t_-,.:;/()*")


def day_of(titles: Titles, corner: str) -> tuple[str, str] | None:
    """The one day that a table is about, and where that is said. The nearest text decides."""
    lines = titles.above.splitlines()[:MOST_LINES]
    above = [line for line in lines if not names.mentions(f"{CLERICAL}|end", line.split("\t")[0])]
    places = {
        "the header": corner,
        "the title": " ; ".join(above),
        "the sheet's name": titles.sheet,
        "the file's name": titles.file,
    }
    for place, text in places.items():
        if found := dates_in(text):
            return (found[0], place) if len(found) == 1 else None
    return None


def year_of(titles: Titles) -> str | None:
    for text in (_about_the_traffic(titles), titles.sheet, titles.file):
        if len(years := set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", text))) == 1:
            return years.pop()
    return None


def month_of(titles: Titles) -> str | None:
    """As `2024-03`, if the nearest text that names a month with its year names only one."""
    for text in (_about_the_traffic(titles), titles.sheet, titles.file):
        named = re.findall(rf"({_MONTH})[-_ ,]*((?:19|20)\d\d)(?!\d)", text)
        months = {f"{year}-{n:02}" for name, year in named if (n := month_number(name))}
        numbered = re.findall(r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])(?![-_]?\d)", text)
        if months := months | set(map("-".join, numbered)):
            return months.pop() if len(months) == 1 else None
    return None


def site_of(titles: Titles) -> str:
    """The value of a line such as `Site: 12`, over the table or on another sheet."""
    for text in (titles.above, titles.elsewhere):
        lines = (re.split(r"\s*:[\t ]*|\t", line, maxsplit=1) for line in text.splitlines()[:200])
        pairs = [pair for pair in lines if len(pair) == 2 and pair[1]]
        for pattern in names.SENSOR_NAMES[:3]:
            # More cells after the value make the line a header, unless they are further pairs.
            values = [
                v for k, v in pairs if names.matches(pattern, k) and ("\t" not in v or ":" in v)
            ]
            if values:
                return values[0].split("\t")[0]
    return ""


def _about_the_traffic(titles: Titles) -> str:
    lines = titles.above.splitlines()[:MOST_LINES]
    return " ; ".join(line[:300] for line in lines if not names.mentions(CLERICAL, line[:300]))


def _separated(text: str) -> str:
    return LABELLED_DIGITS.sub(r"\1-\2-\3", text[:2000])


def stem_of(titles: Titles) -> str:
    return str(PurePosixPath(titles.file).with_suffix("")) if titles.file else ""
