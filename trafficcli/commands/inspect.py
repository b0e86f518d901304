"""`traffic inspect`."""

from collections.abc import Sequence

from trafficcli.api.inspecting import inspect, inspection_config
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_config, print_result
from trafficcli.reporting.text.export import PICTURE_SUFFIXES, TABLE_SUFFIXES, check_destination


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("save", "plot", "overwrite"))
    save, plot = arguments.path("save"), arguments.path("plot")
    overwrite = arguments.flag("overwrite")
    check_destination(save, TABLE_SUFFIXES, overwrite)
    check_destination(plot, PICTURE_SUFFIXES, overwrite)
    if arguments.print_config:
        print_config(inspection_config(arguments.request))
        return

    inspection = inspect(arguments.request)
    # Both, before either is written.
    check_destination(save, TABLE_SUFFIXES, overwrite, inspection.inputs)
    check_destination(plot, PICTURE_SUFFIXES, overwrite, inspection.inputs)
    print_result(inspection)
    if save:
        inspection.save(save, overwrite)
        print(f"\nSaved the tidy table to {save}")
    if plot:
        inspection.plot(plot, overwrite)
        print(f"\nDrew the readings to {plot}")
