"""Between run folders and their pages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from trafficcli.notices import collected
from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.review import Review, Tested
from trafficcli.reporting.text.cautions import short_validation
from trafficcli.reporting.text.pooling import over_seeds
from trafficcli.runs.coordinates import as_table, coordinates_in
from trafficcli.runs.folder import RunFolder


def publish(folder: RunFolder, page: Page) -> None:
    """Write `report.html` and `plots/`."""
    plot_format = folder.config.get("plot_format", "png")
    whole = replace(page, config=folder.config_text, notices=collected())
    whole.save(folder.path / "report.html", folder.path / "plots", plot_format)


def review_of(models: Mapping[str, Sequence[RunFolder]]) -> Review:
    """models: by name, the best first, a run for each seed. All have one data set and task."""
    tested = {
        name: Tested(over_seeds([run.metrics["test"] for run in seeds]), seeds[0].forecasts)
        for name, seeds in models.items()
    }
    first = next(iter(models.values()))[0]
    cautions = list(short_validation(first.record))
    return Review(first.layout, tested, partial(places_of, first), cautions)


def places_of(run: RunFolder) -> pd.DataFrame | None:
    if run.record["format_version"] < 4:
        return coordinates_in(files_of(run), run.layout.sensors)
    return as_table(run.layout.coordinates)


def files_of(run: RunFolder) -> list[str | None]:
    """The run's graph and data, which may say where its sensors are."""
    return [run.config["dataset"].get(key) for key in ("graph", "path")]
