"""How commands print a result or a config."""

from collections.abc import Mapping
from typing import Any

from trafficcli._config.explaining import explained
from trafficcli.notices import pass_on
from trafficcli.reporting.text.terminal import print_table
from trafficcli.runs.results import Result


def print_result(result: Result) -> None:
    summary = result.summary
    for table in summary.tables:
        print_table(table)
    pass_on(result.notices)  # Those of a run that was made earlier have not been shown yet.
    if rest := summary.facts_and_guesses():
        print(rest, flush=True)


def print_config(config: Mapping[str, Any]) -> None:
    print(explained(config), end="")
