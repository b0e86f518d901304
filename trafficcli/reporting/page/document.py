"""One HTML page that needs no other file and no network."""

import base64
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from trafficcli.exhibits import Exhibit, Table
from trafficcli.files import write_text
from trafficcli.notices import Notice, collecting
from trafficcli.reporting.page.explorer import Explorer
from trafficcli.reporting.page.interactive import chart_data
from trafficcli.reporting.page.verdict import Finding
from trafficcli.reporting.plots.drawing import draw


@dataclass(frozen=True)
class Page:
    """exhibits: where the first is a table, it follows the verdict; the rest follow the explorer.

    source: names the data in each picture, since a picture may travel without its page.
    """

    title: str
    facts: Mapping[str, str]
    exhibits: Sequence[Exhibit]
    source: str
    verdict: Sequence[Finding] = ()
    explorer: Explorer | None = None
    config: str = ""
    notices: Sequence[Notice] = ()

    def save(self, path: Path, plots: Path | None = None, plot_format: str = "png") -> None:
        """plots: a folder that keeps each picture as a PNG file, and in `plot_format` too."""
        pictures = {}
        with tempfile.TemporaryDirectory() as scratch, collecting() as in_drawing:
            for exhibit in self.exhibits:
                if not isinstance(exhibit, Table):
                    folder = plots or Path(scratch)
                    for suffix in dict.fromkeys(["png", plot_format]):
                        draw(exhibit, folder / f"{exhibit.name}.{suffix}", self.source)
                    pictures[exhibit.name] = (folder / f"{exhibit.name}.png").read_bytes()
        notices = list(dict.fromkeys([*self.notices, *in_drawing]))
        write_text(path, replace(self, notices=notices)._html(pictures))

    def _html(self, pictures: Mapping[str, bytes]) -> str:
        """A chart has its picture too, for print and for the mail programs that run no script."""
        charts = {exhibit.name: data for exhibit in self.exhibits if (data := chart_data(exhibit))}
        templates = Environment(
            loader=PackageLoader("trafficcli.reporting", "web"),
            autoescape=True,
            undefined=StrictUndefined,
        )
        templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
        leading = int(any(isinstance(exhibit, Table) for exhibit in self.exhibits[:1]))
        return templates.get_template("page.html").render(
            page=self,
            leading=self.exhibits[:leading],
            following=self.exhibits[leading:],
            pictures={name: base64.b64encode(png).decode() for name, png in pictures.items()},
            data={"charts": charts, "explorer": self.explorer and self.explorer.as_json()},
            plotly=_plotly() if charts or self.explorer else "",
        )


def write_report(
    folder: Path,
    title: str,
    facts: Mapping[str, str],
    exhibits: Sequence[Exhibit],
    config: str,
    source: str,
) -> None:
    """Write `report.html`, and each picture to `plots/`, marked with the data's `source`."""
    page = Page(title, facts, exhibits, source, config=config)
    page.save(folder / "report.html", folder / "plots")


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
