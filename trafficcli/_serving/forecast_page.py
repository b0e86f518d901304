"""The page of a forecast of the future."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from trafficcli.reporting.page.document import Page
from trafficcli.reporting.page.future_forecast import expectation, future_explorer, track_record
from trafficcli.reporting.page.verdict import Finding
from trafficcli.reporting.text.data_summary import span
from trafficcli.runs.coordinates import as_table
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.kinds.base import FutureForecast
from trafficcli.runs.reports import places_of


def forecast_page(
    outlook: FutureForecast, source: str, run: Path | None, inputs: Sequence[Path] = ()
) -> Page:
    """source: the model, in words. run: its folder, or its `model/` alone. inputs: unused."""
    facts = {"Model": source, **outlook.facts}
    if outlook.guesses:
        facts["Read as"] = " ".join(outlook.guesses)
    scored = RunFolder(run) if run and (run / "run.json").exists() else None
    trust = _tested(scored) if scored else [track_record(outlook.facts, outlook.cautions)]
    exhibits = [outlook.picture(), replace(outlook.summary, name="values")]
    page = Page(f"Forecast by {source}", facts, exhibits, source, verdict=trust)
    if (recent := outlook.recent) is None:
        return page

    layout = outlook.model.layout
    coordinates = as_table(recent.coordinates)
    if coordinates is None and scored:
        coordinates = places_of(scored)
    readings = "Simulated readings" if recent.simulated else "Readings"
    return replace(
        page,
        facts={"Data": f"{readings} from {span(recent, range(len(recent)))}", **facts},
        verdict=[expectation(outlook.table, layout), *trust],
        explorer=future_explorer(outlook.model.name, outlook.table, recent, layout, coordinates),
    )


def _tested(run: RunFolder) -> list[Finding]:
    """The run's own verdict, which is all that is known of how good this forecast is."""
    return [
        replace(finding, question=f"In the run's test period: {finding.question}")
        for finding in kind_of(run).verdict(run)
    ]
