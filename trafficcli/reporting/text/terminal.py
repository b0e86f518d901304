"""Printing. Nothing here reads markup, so names from a user's file stay as they are."""

import io
from collections.abc import Mapping
from typing import Any

import rich.box
import rich.table
from rich.console import Console

from trafficcli.exhibits import Table


def print_table(table: Table) -> None:
    _write(table, _console())


def table_text(table: Table) -> str:
    text = io.StringIO()
    _write(table, _console(file=text, force_jupyter=False, force_terminal=False))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _console(**options: Any) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, **options)
    if not console.is_terminal:
        console.width = 200
    return console


def _write(table: Table, console: Console) -> None:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False)
    for index, name in enumerate(table.header):
        grid.add_column(name, justify="right" if index else "left", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(printable, row))
    console.print(f"\n{printable(table.title)}. {printable(table.caption)}", style="bold")
    console.print(grid)


def print_facts(facts: Mapping[str, object]) -> None:
    print(facts_text(facts), flush=True)


def facts_text(facts: Mapping[str, object]) -> str:
    width = max(map(len, facts))
    return "\n".join(f"{name:<{width}}  {printable(str(fact))}" for name, fact in facts.items())


def printable(text: str) -> str:
    """Without control characters, which could steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
