"""`traffic sync`."""

from collections.abc import Sequence

from trafficcli.api.syncing import sync_runs
from trafficcli.commands.arguments import Arguments
from trafficcli.commands.printing import print_result
from trafficcli.errors import UserError


def run(words: Sequence[str]) -> None:
    arguments = Arguments.parse(words, ("runs", "mlflow.experiment"))
    arguments.request.allow_only((), "`traffic sync` takes runs= and mlflow.experiment= only.")
    if arguments.print_config:
        raise UserError("`traffic sync` has no config to print. Leave out --cfg.")
    print_result(sync_runs(arguments.listed("runs"), arguments.options.get("mlflow.experiment")))
