"""`traffic predictability`."""

from collections.abc import Sequence

from trafficcli._studies.predictability.steps import SECTIONS, bounds_config, estimate_bounds
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_config, print_result


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "runs"))
    if arguments.print_config:
        config = bounds_config(arguments.request)
        print_config({section: config[section] for section in SECTIONS})
    else:
        print_result(estimate_bounds(arguments.request, arguments.listed("runs")))
