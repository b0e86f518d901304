"""One self-contained HTML page from facts and exhibits."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader

from trafficcli.exhibits import Exhibit, Table
from trafficcli.files import write_text
from trafficcli.reporting.drawing import draw


def write_report(
    folder: Path,
    title: str,
    facts: Mapping[str, str],
    exhibits: Sequence[Exhibit],
    config: str,
    source: str,
) -> None:
    """Write `report.html`, and each picture to `plots/`, marked with the data's `source`."""
    pictures = {}
    for exhibit in exhibits:
        if not isinstance(exhibit, Table):
            path = folder / "plots" / f"{exhibit.name}.png"
            draw(exhibit, path, source)
            pictures[exhibit.name] = base64.b64encode(path.read_bytes()).decode()
    templates = Environment(loader=PackageLoader("trafficcli.reporting", "."), autoescape=True)
    page = templates.get_template("page.html").render(
        title=title, facts=facts, exhibits=exhibits, pictures=pictures, config=config
    )
    write_text(folder / "report.html", page)
