"""`traffic forecast`."""

from collections.abc import Sequence
from datetime import datetime

from trafficcli.api.forecasting import forecast, forecast_without_run
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_result
from trafficcli.reporting.export import PICTURE_SUFFIXES, TABLE_SUFFIXES, check_destination
from trafficcli.runs.folder import OUTPUTS


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("run", "data", "save", "plot", "overwrite", "device"))
    save, plot = arguments.path("save"), arguments.path("plot")
    overwrite = arguments.flag("overwrite")
    if "plot" not in arguments.options:
        plot = OUTPUTS / f"forecast-{datetime.now():%Y%m%d-%H%M%S-%f}.png"
        if save and (overwrite or not save.with_suffix(".png").exists()):
            plot = save.with_suffix(".png")
    check_destination(save, TABLE_SUFFIXES, overwrite)
    check_destination(plot, PICTURE_SUFFIXES, overwrite)

    if source := arguments.path("run"):
        device = arguments.options.get("device", "auto")
        result = forecast(source, arguments.path("data"), arguments.request, device)
    else:
        # Here the data and the device are part of a config, as in training.
        own_keys = ("run", "save", "plot", "overwrite")
        result = forecast_without_run(Arguments.parse(words, own_keys).request)
    print_result(result)
    if save:
        result.save(save, overwrite)
        print(f"Saved to {save}")
    if plot:
        result.plot(plot, overwrite)
        print(f"Plotted to {plot}")
