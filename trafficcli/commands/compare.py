"""`traffic compare`."""

from collections.abc import Sequence

from trafficcli._studies.compare.steps import compare, comparison_config
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_config, print_result


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "runs"))
    if arguments.print_config:
        print_config(comparison_config(arguments.request))
    else:
        print_result(compare(arguments.request, arguments.listed("runs")))
