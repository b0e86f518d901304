"""The page of a forecast of the future."""

from dataclasses import replace
from pathlib import Path

from trafficcli.reporting.data_summary import span
from trafficcli.reporting.outlook_page import expectation, outlook_explorer, track_record
from trafficcli.reporting.page import Page
from trafficcli.reporting.verdict import Finding
from trafficcli.runs.coordinates import coordinates_in
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.kinds.base import Outlook


def forecast_page(outlook: Outlook, source: str, run: Path | None) -> Page:
    """source: the model, in words. run: its folder, or its `model/` alone."""
    facts = {"Model": source, **outlook.facts}
    if outlook.guesses:
        facts["Read as"] = " ".join(outlook.guesses)
    scored = RunFolder(run) if run and (run / "run.json").exists() else None
    trust = _tested(scored) if scored else [track_record(outlook.facts, outlook.cautions)]
    exhibits = [outlook.picture(), outlook.summary]
    page = Page(f"Forecast by {source}", facts, exhibits, source, verdict=trust)
    if (recent := outlook.recent) is None:
        return page

    layout = outlook.model.layout
    graph = outlook.graph or (scored.config["dataset"].get("graph") if scored else None)
    coordinates = coordinates_in(graph, recent.sensors)
    readings = "Simulated readings" if recent.simulated else "Readings"
    return replace(
        page,
        facts={"Data": f"{readings} from {span(recent, range(len(recent)))}", **facts},
        verdict=[expectation(outlook.table, layout), *trust],
        explorer=outlook_explorer(outlook.model.name, outlook.table, recent, layout, coordinates),
    )


def _tested(run: RunFolder) -> list[Finding]:
    """The run's own verdict, which is all that is known of how good this forecast is."""
    return [
        replace(finding, question=f"In the run's test period: {finding.question}")
        for finding in kind_of(run).verdict(run)
    ]
