"""One known panel, in random shapes, spellings and encodings: that panel, or a refusal."""

import random
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from tests.support.counts import assert_holds, traffic_table
from tests.support.helpers import config_of, read
from trafficcli.data.datasets.files import Files
from trafficcli.errors import UserError
from trafficcli.reporting.text.data_summary import reading_facts

SEEDS = range(100)
# The names of date, time, site, direction, flow and speed; two directions; a total; an encoding.
LANGUAGES = [
    ("Date,Time,Site,Direction,Volume,Speed,NB,SB,Total", "ascii"),
    ("count_date,hour,station_id,dir,total_flow,avg_speed,East,West,All", "utf-8-sig"),
    ("Datum,Uhrzeit,Zählstelle,Richtung,Anzahl,Geschwindigkeit,Nord,Süd,Gesamt", "cp1252"),
    ("Date,Heure,Capteur,Sens,Débit,Vitesse,Est,Ouest,Total", "utf-16"),
    ("Дата,Время,Детектор,Направление,Интенсивность,Скорость,Север,Юг,Всего", "cp1251"),
    ("日期,时间,检测器,方向,交通量,速度,上行,下行,合计", "gb18030"),
]
GERMAN_MONTHS = {"February": "Februar", "March": "März", "October": "Oktober"}
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%y%m%d", "%Y%m%d"]
DATES += ["%d-%b-%y", "%a %m/%d/%y", "%B %d, %Y", "%d. %B %Y"]
# Each spells an interval from its start and its end.
CLOCKS = {
    "plain": lambda start, _: f"{start:%H:%M}",
    "seconds": lambda start, _: f"{start.hour}:{start:%M:%S}",
    "halves": lambda start, _: f"{start:%I:%M %p}",
    "digits": lambda start, _: f"{start:%H%M}",
    "range": lambda start, end: f"{start:%H:%M}-{end:%H:%M}",
    "range in halves": lambda start, end: f"{start:%I:%M %p} - {end:%I:%M %p}",
    "ending": lambda _, end: f"{end:%H:%M}".replace("00:00", "24:00"),
}


class Export:
    """Random choices of how to write the panel. Each shape gives the rows of its files."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.step = pd.Timedelta(rng.choice(["1h", "1h", "30min"]))
        start = rng.choice(["2024-03-04", "2024-02-28", "2023-10-20", "2011-12-10"])
        self.rows = traffic_table(self.step, 3, start)
        words, self.encoding = rng.choice(LANGUAGES)
        *self.names, self.total = words.split(",")
        self.date, self.time, self.site, self.direction, self.flow, self.speed = self.names[:6]
        self.date_style, self.clock_style = rng.choice(DATES), rng.choice(list(CLOCKS))
        self.rows["day"] = [self.spell_day(time) for time in self.rows.time]
        self.rows["clock"] = [CLOCKS[self.clock_style](t, t + self.step) for t in self.rows.time]
        self.rows["heading"] = [self.names[6 + way] for way in self.rows.way]
        self.rows["stream"] = "S" + self.rows.site.astype(str) + "x" + self.rows.way.astype(str)
        self.clocks = self.rows.clock.unique().tolist()
        self.shape = rng.choice(SHAPES)
        self.variables = ("flow",)

    def spell_day(self, time):
        text = time.strftime(self.date_style)
        if self.date_style == "%d. %B %Y" and self.encoding == "cp1252":
            return text.replace(time.month_name(), GERMAN_MONTHS.get(time.month_name(), "Dezember"))
        return text

    def cells(self, columns, rows=None):
        return (self.rows if rows is None else rows)[columns].to_numpy(object).tolist()

    def long(self):
        self.variables = ("flow", "speed")
        rows = self.rows.sample(frac=1, random_state=0) if self.random.random() < 0.3 else None
        columns = ["day", "clock", "site", "heading", "flow", "speed"]
        return {"export": [self.names[:6], *self.cells(columns, rows)]}

    def numbered_rows_and_classes(self):
        header = ["id", *self.names[:4], "Cars", "Trucks", self.flow]
        cells = self.cells(["day", "clock", "site", "heading", "cars", "trucks", "flow"])
        return {"export": [header, *([k, *row] for k, row in enumerate(cells, 1))]}

    def lanes_and_their_total(self):
        rows = [[*self.names[:4], "Lane", self.flow]]
        for *where, cars, trucks in self.cells(
            ["day", "clock", "site", "heading", "cars", "trucks"]
        ):
            rows += [[*where, 1, cars], [*where, 2, trucks], [*where, self.total, cars + trucks]]
        return {"export": rows}

    def wide(self):
        rows = [[self.date, self.time, *self.rows.stream.unique(), "Total"]]
        for _, own in self.rows.groupby("time"):
            rows.append([own.day.iloc[0], own.clock.iloc[0], *own.flow, own.flow.sum()])
        return {"export": rows}

    def times_across(self):
        count = len(self.clocks)
        numbered = [[f"V{k:02}" for k in range(count)], [f"H{k + 1}" for k in range(count)]]
        labels = self.random.choice([self.clocks, self.clocks, *numbered])
        rows = [[self.site, self.direction, self.date, *labels, self.total]]
        for where, own in self.rows.groupby(["site", "heading", "day"], sort=False):
            rows.append([*where, *own.flow, own.flow.sum()])
        return {"export": rows}

    def dates_across(self):
        files = {}
        for stream, own in self.rows.groupby("stream"):
            rows = [[clock, *day.flow] for clock, day in own.groupby("clock", sort=False)]
            files[stream] = [[self.time, *own.day.unique()], *rows]
        return files

    def blocks(self):
        rows = []
        for day, own in self.rows.groupby("day", sort=False):
            rows += [[f"{self.date}: {day}"], [self.time, *self.names[2:5]]]
            rows += [*self.cells(["clock", "site", "heading", "flow"], own), []]
        return {"export": rows}

    def a_file_a_day(self):
        files = {}
        for time, own in self.rows.groupby(self.rows.time.dt.date):
            rows = [[stream, *its.flow] for stream, its in own.groupby("stream")]
            files[f"counts_{time}"] = [[self.site, *self.clocks], *rows]
        return files

    def groups(self):
        self.variables = ("flow", "speed")
        streams = self.rows.stream.unique()
        rows = [["", "", *(cell for stream in streams for cell in (stream, ""))]]
        rows.append([self.date, self.time, *[self.flow, self.speed] * len(streams)])
        for _, own in self.rows.groupby("time"):
            readings = [cell for pair in self.cells(["flow", "speed"], own) for cell in pair]
            rows.append([own.day.iloc[0], own.clock.iloc[0], *readings])
        return {"export": rows}

    def write(self, folder):
        folder.mkdir()
        files, rng = self.shape(self), self.random
        titles = rng.choice([[], [["Road survey"], []], [["Printed 2025-01-15 09:30"], []]])
        self.delimiter = delimiter = rng.choice([",", ";", "\t", "workbook"])
        for name, rows in files.items():
            if delimiter == "workbook":
                book = openpyxl.Workbook()
                for row in titles + rows:
                    book.active.append(row)
                book.save(folder / f"{name}.xlsx")
            else:
                lines = (delimiter.join(map(self.spell, row)) + "\r\n" for row in titles + rows)
                (folder / f"{name}.csv").write_bytes("".join(lines).encode(self.encoding))
        return folder

    def spell(self, cell):
        if isinstance(cell, float) and self.delimiter == ";":
            return str(cell).replace(".", ",")
        return f'"{cell}"' if self.delimiter in str(cell) else str(cell)

    def __str__(self):
        choices = (self.shape.__name__, self.date_style, self.clock_style, self.encoding)
        return f"{choices} {self.delimiter!r} from {self.rows.day[0]} every {self.step}"


SHAPES = [
    *(Export.long, Export.numbered_rows_and_classes, Export.lanes_and_their_total, Export.wide),
    *(Export.times_across, Export.dates_across, Export.blocks, Export.a_file_a_day, Export.groups),
]


def test_the_result_is_the_panel_or_a_refusal():
    refused = 0
    for seed in SEEDS:
        export = Export(seed)
        try:
            panel = read(export.write(Path(str(seed))))
            assert_holds(panel, export.rows, export.variables)
        except UserError:
            refused += 1
        except AssertionError:
            pytest.fail(f"Seed {seed} was misread: {export}")
    assert refused < 0.1 * len(SEEDS)


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)
def test_the_keys_that_inspect_prints_give_the_same_reading(shape):
    export = Export(1)
    export.shape = shape
    folder = export.write(Path("files"))
    keys = shlex.split(reading_facts(read(folder).reading)["Keys"])
    settings = config_of("dataset=file", f"dataset.path={folder}", *keys)["dataset"]
    stated = Files(**{key: value for key, value in settings.items() if key in Files.model_fields})
    assert stated.columns["time"]
    assert_holds(stated.read(), export.rows, export.variables)
