"""Printing. Nothing here reads markup, so names from a user's file stay as they are."""

from collections.abc import Mapping

import rich.box
import rich.table
from rich.console import Console

from trafficcli.exhibits import Table


def print_table(table: Table) -> None:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(table.header):
        grid.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(printable, row))
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(f"\n{printable(table.title)}. {printable(table.caption)}", style="bold")
    console.print(grid)


def print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"{name:<{width}}  {printable(str(fact))}", flush=True)


def printable(text: str) -> str:
    """Without control characters, which could steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
