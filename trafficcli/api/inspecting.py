"""Reading data, to show what was understood of it."""

from pathlib import Path

import pandas as pd

from trafficcli._config.composing import NO_MODEL, compose, detector_data
from trafficcli._config.request import Request
from trafficcli.api.inputs import input_files
from trafficcli.api.results import Inspection
from trafficcli.data.cleaning.faults import Faults
from trafficcli.data.datasets.files import Files
from trafficcli.data.readers.options import NoReadingsError
from trafficcli.data.readers.side_files.graphs import read_graph_file
from trafficcli.errors import UserError, abridge
from trafficcli.reporting.text.data_summary import fault_facts, panel_facts, reading_facts
from trafficcli.runs.spec import Config


def inspection_config(request: Request) -> Config:
    request.allow_only(("dataset", "task.target"), "`traffic inspect` only reads data.")
    if not request.overrides:
        raise UserError("`traffic inspect` needs data=PATH or dataset=NAME.")
    config = compose(request, [NO_MODEL])
    detector_data(config, "inspect")
    return {section: config[section] for section in ("dataset", "task")}


def inspect(request: Request) -> Inspection:
    config = inspection_config(request)
    dataset = detector_data(config, "inspect")
    try:
        as_read = dataset.read()
    except NoReadingsError:
        if isinstance(dataset, Files) and (facts := _graph_facts(dataset.path)):
            return Inspection(facts)
        raise
    # Faults are listed, and left in: what is saved is what the file says.
    faults = Faults.of(dataset.choose(as_read))
    panel = dataset.fill_gaps(faults.panel)
    facts = panel_facts(dataset.name, panel) | fault_facts(faults.table())
    if isinstance(dataset, Files):
        facts |= reading_facts(as_read.reading)
    target, inputs = config["task"]["target"], input_files(dataset)
    return Inspection(facts, panel, as_read.times, target, faults.table(), inputs=inputs)


def _graph_facts(path: str | None) -> dict[str, str]:
    """About a file that holds no readings, if it holds a graph."""
    if path is None or not Path(path).is_file():
        return {}
    try:
        content = read_graph_file(path)
    except UserError:
        return {}
    if isinstance(content, pd.DataFrame):
        facts = {
            "Places": f"{len(content)} sensors ({abridge(content.index)}) with {abridge(content)}"
        }
    else:
        ids = abridge(content.ids) if content.ids else "without ids"
        facts = {"Graph": f"{content.size} sensors ({ids}), {len(content.graph.source):,} weights"}
    return {**facts, "Use": "it holds no readings; give it as dataset.graph=FILE"}
