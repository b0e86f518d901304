"""How commands print a result or a config."""

import logging
from collections.abc import Mapping
from typing import Any

from trafficcli._config.explaining import explained
from trafficcli.reporting.text.terminal import print_table
from trafficcli.runs.results import Result

log = logging.getLogger(__name__)


def print_result(result: Result) -> None:
    summary = result.summary
    for table in summary.tables:
        print_table(table)
    for caution in summary.cautions:
        log.warning("%s", caution)
    if rest := summary.facts_and_guesses():
        print(rest, flush=True)


def print_config(config: Mapping[str, Any]) -> None:
    print(explained(config), end="")
