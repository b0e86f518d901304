"""The files that a command reads, which it must never write."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from trafficcli.data.datasets.base import DataSource, Published, data_folder
from trafficcli.data.readers.files.sources import find
from trafficcli.errors import UserError
from trafficcli.reporting.text.export import PICTURE_SUFFIXES

NAMING_FILES = ("path", "truth", "graph", "graph_ids", "rain", "holidays", "map")
RECORD_OF_A_RUN = ("run.json", "metrics.json", "forecasts.parquet", "data", "model", "scored_model")


def input_files(
    data: object, options: Mapping[str, Any] | None = None, run: Path | None = None
) -> list[Path]:
    """data: a data set, a path or a table. options: the reader's. run: a run, or its `model/`."""
    settings = {**(dict(data) if isinstance(data, DataSource) else {}), **(options or {})}
    places = [data, *map(settings.get, NAMING_FILES)]
    if isinstance(data, Published):
        places.append(data_folder() / data.folder)
    if run:
        places += (
            [run] if (run / "model.json").exists() else [run / name for name in RECORD_OF_A_RUN]
        )
    places += [item for place in places if isinstance(place, list) for item in place]
    files = []
    for place in places:
        if isinstance(place, str | os.PathLike):
            # Not every such value is a file: holidays may name a country.
            with suppress(UserError):
                files += find(os.fspath(place))
    return [file.absolute() for file in files if file.suffix.lower() not in PICTURE_SUFFIXES]
