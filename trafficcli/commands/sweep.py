"""`traffic sweep`, and `traffic train --multirun`."""

from collections.abc import Sequence

from trafficcli._studies.sweep.steps import sweep, sweep_config
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_config, print_result


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "config"))
    if arguments.print_config:
        print_config(sweep_config(arguments.request))
    else:
        print_result(sweep(arguments.request, arguments.multirun))
