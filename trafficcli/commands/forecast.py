"""`traffic forecast`."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

import trafficcli
from trafficcli.commands.arguments import Arguments, key_of
from trafficcli.commands.config import amend
from trafficcli.data.datasets.files import Files
from trafficcli.errors import UserError
from trafficcli.exhibits import Exhibit
from trafficcli.models.base import Model
from trafficcli.reporting.export import (
    PICTURE_SUFFIXES,
    TABLE_SUFFIXES,
    check_destination,
    save_table,
)
from trafficcli.reporting.outlook import outlook_chart, outlook_table
from trafficcli.reporting.terminal import print_table
from trafficcli.runs.folder import OUTPUTS
from trafficcli.runs.spec import check_device
from trafficcli.runs.trained import TrainedModel


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("run", "data", "save", "plot", "overwrite", "device"))
    run_path = arguments.required_path("run", "outputs/my-run")
    data = arguments.required_path("data", "recent.csv")
    arguments.allow_only(("dataset",), "the trained run has fixed it. Give it to `traffic train`.")
    if "dataset" in map(key_of, arguments.overrides):
        raise UserError("`traffic forecast` reads data=PATH. Leave out dataset=.")
    save, plot = arguments.path("save"), arguments.path("plot")
    if "plot" not in arguments.options:
        plot = OUTPUTS / f"forecast-{datetime.now():%Y%m%d-%H%M%S-%f}.png"
        if save and (arguments.flag("overwrite") or not save.with_suffix(".png").exists()):
            plot = save.with_suffix(".png")
    check_destination(save, TABLE_SUFFIXES, arguments.flag("overwrite"))
    check_destination(plot, PICTURE_SUFFIXES, arguments.flag("overwrite"))

    trained = trafficcli.load(run_path, check_device(arguments.options.get("device", "auto")))
    model: Model
    if isinstance(trained, TrainedModel):
        base = Files().model_dump(mode="json") | trained.reading
        recent = trained.read(data, **_reading_options(base, arguments))
        forecast, model = trained.forecast_panel(recent), trained.predictor.model
        print_table(outlook_table(forecast, model.layout))
        picture: Callable[[], Exhibit] = partial(outlook_chart, forecast, recent, model.layout)
    else:
        from trafficcli.reporting.trajectory_plots import outlook_scenes, paths_table

        cases = trained.read(data, **_reading_options({"map": None, "origin": None}, arguments))
        forecast, model = trained.forecast_cases(cases), trained.model
        print_table(paths_table(forecast))
        picture = partial(outlook_scenes, model, cases)
    if save:
        save_table(forecast, save)
        print(f"Saved to {save}")
    if plot:
        from trafficcli.reporting.drawing import draw

        trained_on = ", trained on simulated data" if model.layout.simulated else ""
        draw(picture(), plot, model.name + trained_on)
        print(f"Plotted to {plot}")


def _reading_options(base: dict, arguments: Arguments) -> dict:
    """The reader's settings that the command line changes."""
    if not arguments.overrides:
        return {}
    sections = {key_of(word).split(".")[1] for word in arguments.overrides}
    # Columns and units take any name.
    words = [
        f"++{word.lstrip('+')}" if word.count(".") > 1 else word for word in arguments.overrides
    ]
    changed = amend({"dataset": base}, arguments, words)["dataset"]
    return {section: changed[section] for section in sections}
