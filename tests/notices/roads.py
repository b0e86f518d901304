"""Made-up readings, small runs, and the notices that a page shows."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd

import trafficcli
from trafficcli.runs.results import FolderResult

SMALL = {"task.history": 4, "task.horizon": 2, "mlflow.enabled": False}


def road(days=20, step="1h", sensors="abc", start="2024-01-01"):
    """Speeds with a daily wave, in long form. The first day is a Monday."""
    times = pd.date_range(start, periods=pd.Timedelta(days=days) // pd.Timedelta(step), freq=step)
    table = pd.MultiIndex.from_product([times, list(sensors)], names=["time", "sensor"])
    table = table.to_frame(index=False)
    noise = np.random.default_rng(0).normal(0, 2, len(table))
    return table.assign(speed=(80 + 20 * np.sin(table.time.dt.hour * np.pi / 12) + noise).round(2))


def changed(table, sensor, speed, first="2024", last="2025"):
    """With other speeds at one sensor, from the first time to the last."""
    rows = (table.sensor == sensor) & table.time.between(first, last)
    return table.assign(speed=table.speed.mask(rows, speed))


def written(content, name="road.csv", encoding="utf-8"):
    """The path of a new file with this table or text."""
    text = content if isinstance(content, str) else content.to_csv(index=False, lineterminator="\n")
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return name


def train(data, model="persistence", more=None, **named):
    return trafficcli.train(data, model, overrides=SMALL | (more or {}), progress=False, **named)


def page_of(result):
    if isinstance(result, FolderResult):
        return result.report
    result.save("forecast.html", overwrite=True)
    return Path("forecast.html").absolute()


def listed_on(page):
    """The code and the text of each notice, as a reader sees them."""
    section = re.search(r'<section id="notices".*?</section>', page.read_text("utf-8"), re.DOTALL)
    items = re.findall(r"<li>([^<]*) <code>(\w+)</code></li>", section[0] if section else "")
    return [(code, html.unescape(text)) for text, code in items]


def listed(notices):
    return [(notice.code, notice.text) for notice in notices]


def codes(notices):
    return [notice.code for notice in notices]
