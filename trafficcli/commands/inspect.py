"""`traffic inspect`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from trafficcli.commands.arguments import Arguments
from trafficcli.commands.config import compose, require_detectors
from trafficcli.data.datasets.base import Dataset
from trafficcli.data.datasets.files import Files
from trafficcli.data.readers.graph_files import read_graph_file
from trafficcli.data.readers.options import NoReadingsError
from trafficcli.errors import UserError, abridge
from trafficcli.reporting.data_summary import label, panel_facts, time_space
from trafficcli.reporting.export import (
    PICTURE_SUFFIXES,
    TABLE_SUFFIXES,
    check_destination,
    save_table,
)
from trafficcli.reporting.terminal import print_facts, printable
from trafficcli.runs.folder import to_yaml
from trafficcli.settings import build


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("save", "plot", "overwrite"))
    arguments.allow_only(("dataset", "task.target"), "`traffic inspect` only reads data.")
    if not arguments.overrides:
        raise UserError("`traffic inspect` needs data=PATH or dataset=NAME.")
    save, plot = arguments.path("save"), arguments.path("plot")
    check_destination(save, TABLE_SUFFIXES, arguments.flag("overwrite"))
    check_destination(plot, PICTURE_SUFFIXES, arguments.flag("overwrite"))
    config = compose(arguments)
    require_detectors(config, "inspect")
    if arguments.print_config:
        print(to_yaml(config), end="")
        return

    dataset = build(Dataset, config["dataset"], "dataset")  # type: ignore[type-abstract]
    try:
        as_read = dataset.read()
    except NoReadingsError:
        if save or plot or not (isinstance(dataset, Files) and _print_graph(dataset.path)):
            raise
        return
    panel = dataset.smooth(dataset.choose(as_read))
    print_facts(panel_facts(dataset.name, panel))
    if panel.notes:
        print("\nGuesses, and the keys that overrule them:")
        print("\n".join(f"  {printable(note)}" for note in panel.notes))
    if save:
        save_table(panel.rows(panel.times.isin(as_read.times)).to_frame(), save)
        print(f"\nSaved the tidy table to {save}")
    if plot:
        from trafficcli.reporting.drawing import draw

        variable = panel.resolve_target(config["task"]["target"])
        draw(time_space(panel, variable), plot, label(dataset.name, panel))
        print(f"\nDrew {variable} to {plot}")


def _print_graph(path: str | None) -> bool:
    """Describe a file that holds no readings, if it holds a graph."""
    if path is None or not Path(path).is_file():
        return False
    try:
        content = read_graph_file(path)
    except UserError:
        return False
    if isinstance(content, pd.DataFrame):
        facts = {
            "Places": f"{len(content)} sensors ({abridge(content.index)}) with {abridge(content)}"
        }
    else:
        ids = abridge(content.ids) if content.ids else "without ids"
        facts = {"Graph": f"{content.size} sensors ({ids}), {len(content.graph.source):,} weights"}
    print_facts({**facts, "Use": "it holds no readings; give it as dataset.graph=FILE"})
    return True
