"""The verbs that make or mirror run folders. Each only hands its words to a step of the API."""

from collections.abc import Sequence

from trafficcli._studies.backtest import steps as backtesting
from trafficcli._studies.compare import steps as comparing
from trafficcli._studies.predictability.steps import SECTIONS, bounds_config, estimate_bounds
from trafficcli._studies.sweep import steps as sweeping
from trafficcli.api import syncing, training
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_config, print_result
from trafficcli.errors import UserError


def train(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "config"))
    if arguments.multirun:
        sweep(words)
    elif arguments.print_config:
        print_config(training.training_config(arguments.request))
    else:
        print_result(training.train(arguments.request))


def evaluate(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("run", "output"))
    source = arguments.required_path("run", "outputs/my-run")
    if arguments.print_config:
        print_config(training.evaluation_config(source, arguments.request))
    else:
        print_result(training.evaluate(source, arguments.request))


def sweep(words: Sequence[str]) -> None:
    """Also `traffic train --multirun`."""
    arguments = Arguments.parse(words, ("output", "resume", "config"))
    if arguments.print_config:
        print_config(sweeping.sweep_config(arguments.request))
    else:
        print_result(sweeping.sweep(arguments.request, arguments.multirun))


def compare(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "runs"))
    if arguments.print_config:
        print_config(comparing.comparison_config(arguments.request))
    else:
        print_result(comparing.compare(arguments.request, arguments.listed("runs")))


def backtest(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "resume", "config"))
    if arguments.print_config:
        print_config(backtesting.backtest_config(arguments.request))
    else:
        print_result(backtesting.backtest(arguments.request))


def predictability(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("output", "runs"))
    if arguments.print_config:
        config = bounds_config(arguments.request)
        print_config({section: config[section] for section in SECTIONS})
    else:
        print_result(estimate_bounds(arguments.request, arguments.listed("runs")))


def sync(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("runs", "mlflow.experiment"))
    arguments.request.allow_only((), "`traffic sync` takes runs= and mlflow.experiment= only.")
    if arguments.print_config:
        raise UserError("`traffic sync` has no config to print. Leave out --cfg.")
    experiment = arguments.options.get("mlflow.experiment")
    print_result(syncing.sync_runs(arguments.listed("runs"), experiment))
