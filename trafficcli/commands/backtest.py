"""`traffic backtest`."""

from collections.abc import Sequence

from trafficcli._studies.backtest.steps import backtest, backtest_config
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_config, print_result


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "config"))
    if arguments.print_config:
        print_config(backtest_config(arguments.request))
    else:
        print_result(backtest(arguments.request))
