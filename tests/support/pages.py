"""A small road with awkward names, and reading a report without a browser."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

NAMES = ["</script><b>", "=1+1", "$a$ &amp; %{y}", "007"]
NO_MLFLOW = "mlflow.enabled=false"
PLAIN = ["task.horizon=3", "task.history=4", NO_MLFLOW]


def road_table(days=10):
    """Simulated speeds every 15 minutes, with each sensor's place in columns of its own."""
    times, noise = (
        pd.date_range("2024-01-01", periods=96 * days, freq="15min"),
        np.random.default_rng(0),
    )
    wave = 80 + 20 * np.sin(np.arange(len(times)) * np.pi / 48)
    parts = [
        pd.DataFrame(
            {
                "time": times,
                "sensor": name,
                "speed": (wave + noise.normal(0, scale, len(times))).round(1),
                "km": k + 0.5,
                "latitude": 52.1 + k / 100,
                "longitude": 4.8 + k / 50,
            }
        )
        # Errors either side of 10 sort differently as numbers and as text.
        for k, (name, scale) in enumerate(zip(NAMES, (3, 1, 12, 5), strict=True))
    ]
    parts[1].loc[len(times) - 20 : len(times) - 18, "speed"] = np.nan
    return pd.concat(parts, ignore_index=True)


def draw_nothing(exhibit, path, source):
    """In place of a picture, which takes longer than all else in a small report."""
    path.parent.mkdir(exist_ok=True)
    path.touch()


def explorer_in(page):
    text = Path(page).read_text(encoding="utf-8")
    return json.loads(re.search(r'id="page-data"[^>]*>(.*?)</script>', text)[1])["explorer"]


def words_in(page):
    """What a reader sees where no script runs."""
    text = Path(page).read_text(encoding="utf-8")
    body = text[text.index("<body>") : text.index("<script")]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
