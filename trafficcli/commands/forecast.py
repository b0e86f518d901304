"""`traffic forecast`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from trafficcli.api.forecasting import forecast, forecast_without_run
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_result
from trafficcli.errors import UserError
from trafficcli.reporting.text import export
from trafficcli.reporting.text.export import PAGE_SUFFIXES, check_destination
from trafficcli.runs.folder import OUTPUTS

OWN_KEYS = ("run", "save", "plot", "report", "overwrite")


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, (*OWN_KEYS, "data", "device"))
    save, plot, report = map(arguments.path, ("save", "plot", "report"))
    overwrite = arguments.flag("overwrite")
    if "plot" not in arguments.options:
        plot = _usual_picture(save, overwrite)
    if report and report.suffix.lower() not in PAGE_SUFFIXES:
        raise UserError(
            f"In a forecast, report= names a file, as in report=next.html, not {report}."
        )
    check_destination(save, (*export.TABLE_SUFFIXES, *PAGE_SUFFIXES), overwrite)
    check_destination(report, PAGE_SUFFIXES, overwrite)
    check_destination(plot, export.PICTURE_SUFFIXES, overwrite)

    if source := arguments.path("run"):
        device = arguments.options.get("device", "auto")
        result = forecast(source, arguments.path("data"), arguments.request, device)
    else:
        # Here the data and the device are part of a config, as in training.
        result = forecast_without_run(Arguments.parse(words, OWN_KEYS).request)
    print_result(result)
    for path in dict.fromkeys(filter(None, (save, report))):
        result.save(path, overwrite)
        print(f"Saved to {path}")
    if plot:
        result.plot(plot, overwrite)
        print(f"Plotted to {plot}")


def _usual_picture(save: Path | None, overwrite: bool) -> Path | None:
    if save and save.suffix.lower() in PAGE_SUFFIXES:
        return None
    beside = save and export.picture_beside(save, overwrite)
    return beside or OUTPUTS / f"forecast-{datetime.now():%Y%m%d-%H%M%S-%f}.png"
