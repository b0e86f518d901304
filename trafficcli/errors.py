"""Errors that are meant to be read by the user, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class TrainingError(Exception):
    """Training could not go on, although the input was well formed."""


class Pruned(Exception):
    """A search has given up on a trial."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them when none is near."""
    names = list(choices)
    if nearest := get_close_matches(word, names, n=1, cutoff=0.7):
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {abridge(names, 30)}."


def abridge(items: Iterable[object], most: int = 8) -> str:
    """A comma list that stays short enough for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
