"""Names for the sensors of tables that have none in their rows, and one spelling for each id."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.ids import id_key
from trafficcli.data.panel import UNNAMED
from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.assemble.records import Records
from trafficcli.data.readers.cells.clocks import MINUTE
from trafficcli.data.readers.cells.coded import Coded
from trafficcli.data.readers.cells.titles import site_of, stem_of, without_dates
from trafficcli.data.readers.notes import Notes
from trafficcli.errors import abridge

Label = Callable[[Records], str]


def name_sensors(records: Sequence[Records], notes: Notes) -> list[Records]:
    """Every table with a sensor for each row, or for each column."""
    unnamed = [part for part in records if not _ids(part)]
    labels = iter(_labels(unnamed, notes))
    named = [
        part
        if _ids(part)
        else replace(part, sensor=Coded.constant(next(labels), len(part.time.codes)))
        for part in _with_headings(records, notes)
    ]
    return _one_spelling(named, notes)


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key that puts d2 before d10."""
    parts = re.split(r"([0-9]+)", text)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if k % 2 else (0, part)
        for k, part in enumerate(parts)
    ] + [(0, text)]


def _ids(part: Records) -> list[str]:
    in_rows = list(part.sensor.values) if part.sensor else []
    return in_rows or [series.sensor for series in part.series if series.sensor]


def _labels(parts: Sequence[Records], notes: Notes) -> list[str]:
    """The site that a title names, and as much of the sheet's and file's names as tells apart."""

    def site(part: Records) -> str:
        site, block = site_of(part.titles), part.titles.block
        return block if site in block else f"{site} {block}".strip()

    def sheet(part: Records) -> str:
        return part.titles.sheet

    def file(part: Records) -> str:
        return stem_of(part.titles)

    labels = list(map(site, parts))
    if _overlap(parts, labels):
        for sources, told in (([sheet], "sheet"), ([file], "file"), ([file, sheet], "sheet")):
            whole = [" ".join(source(part) for source in sources) for part in parts]
            bare = list(map(_without_period_or_variable, whole))
            # Files of one sensor for different months or variables share the rest of their name.
            for candidates in ([bare] if len(set(bare)) < len(set(whole)) else []) + [whole]:
                trial = [f"{a} {b}".strip() for a, b in zip(labels, candidates, strict=True)]
                if not _overlap(parts, trial):
                    notes.guess(f"Each {told} is one sensor, named after the {told}.")
                    return trial
    if not any(labels) and len({part.titles.file for part in parts}) > 1:
        notes.guess("The files name no sensor and share no times, so they are one sensor's.")
    return [label or UNNAMED for label in labels]


def _without_period_or_variable(name: str) -> str:
    bare = re.sub(r"(?<!\d)(19|20)\d\d([-_]?(0\d|1[0-2]))?(?!\d)", "", without_dates(name))
    pieces = re.split(r"([\s_.-]+)", bare)
    return "".join(piece for piece in pieces if not names.variable_of(piece)).strip(" _.-")


def _overlap(parts: Sequence[Records], labels: Sequence[str]) -> bool:
    """Whether tables with the same label give one variable for the same times."""
    times: dict[tuple[str, str], list[Array]] = {}
    for part, label in zip(parts, labels, strict=True):
        stamps = np.unique(part.time.values // (15 * MINUTE if part.vehicles else 1))
        for variable in {series.variable for series in part.series} or {"flow"}:
            times.setdefault((label, variable), []).append(stamps)
    joined = map(np.concatenate, times.values())
    return any(len(np.unique(stamps)) < 0.75 * len(stamps) for stamps in joined)


def _with_headings(records: Sequence[Records], notes: Notes) -> Sequence[Records]:
    """Tables of the same sensors under different captions or directions hold different traffic."""

    def heading(part: Records) -> str:
        sheet = part.titles.sheet
        return part.titles.block or (sheet if names.mentions(names.HEADINGS, sheet) else "")

    headings: dict[str, set[str]] = {}
    for part in records:
        for sensor in _ids(part):
            headings.setdefault(sensor, set()).add(heading(part))
    if all(len(of_variable) == 1 for of_variable in headings.values()):
        return records
    notes.guess("Tables under different captions or directions are different sensors.")

    def headed(part: Records) -> Records:
        label = heading(part)
        if not label or not _ids(part) or names.variable_of(label):
            return part
        if names.is_heading(label):
            return _renamed(part, lambda sensor: f"{sensor}-{label}")
        return _renamed(part, lambda sensor: f"{label}-{sensor}")

    return list(map(headed, records))


def _renamed(part: Records, rename: Callable[[str], str]) -> Records:
    if part.sensor:
        return replace(part, sensor=part.sensor.renamed(rename))
    series = {
        series._replace(sensor=series.sensor and rename(series.sensor)): values
        for series, values in part.series.items()
    }
    return replace(part, series=series)


def _one_spelling(records: list[Records], notes: Notes) -> list[Records]:
    """Ids that differ by case, spaces, leading zeros or `.0` are one, unless they overlap."""
    spellings: dict[str, list[str]] = {}
    for sensor in dict.fromkeys(sensor for part in records for sensor in _ids(part)):
        spellings.setdefault(re.sub(r"(?<![^-])0+(?=\d)", "", id_key(sensor)), []).append(sensor)
    usual: dict[str, str] = {}
    for variants in spellings.values():
        # Files of the same times may well spell one id in two cases, but 007 need not be 7.
        together = [records] if len(set(map(id_key, variants))) > 1 else ([p] for p in records)
        if len(variants) > 1 and not any(_side_by_side(parts, variants) for parts in together):
            kept = min(variants, key=lambda sensor: bool(re.search(r"[.,]0+$", sensor)))
            usual |= {sensor: kept for sensor in variants if sensor != kept}
    if not usual:
        return records
    pairs = abridge((f"'{other}' as '{kept}'" for other, kept in usual.items()), 4)
    notes.warn("ids_merged", f"Ids that differ by case, spaces or zeros are one sensor: {pairs}.")
    return [_renamed(part, lambda sensor: usual.get(sensor, sensor)) for part in records]


def _side_by_side(parts: Sequence[Records], spellings: list[str]) -> bool:
    """Whether two of the spellings give one variable for the same times."""
    times: dict[str, list[Array]] = {}
    for part, spelling in product(parts, spellings):
        rows = part.sensor.where(spelling.__eq__) if part.sensor else slice(None)
        own = part.time.values[np.unique(part.time.codes[rows])]
        for variable in {s.variable for s in part.series if part.sensor or s.sensor == spelling}:
            times.setdefault(variable, []).append(own)
    stamps = map(np.concatenate, times.values())
    return any(len(np.unique(each)) < 0.75 * len(each) for each in stamps)
