"""Columns that are named after one pattern, as `D1Z`, `D2Z`, ... beside `D1B`, `D2B`, ..."""

import re
from collections.abc import Mapping

import numpy as np

from trafficcli.data.readers import vocabulary as names
from trafficcli.data.readers.cells.clocks import as_numbers
from trafficcli.data.readers.cells.numbers import judge_numbers
from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.options import UndecidedError

# A word at either end of a name, and the rest.
AFFIXES = (r"(?P<rest>.*\d|.*?(?=[\s_.:-]))[\s_.:-]*[^\W\d_]+", r"[^\W\d_]+[\s_.:-]+(?P<rest>.+)")
# Single letters that tell directions or lanes apart.
SIDES = ("nsewo", "abcd", "lmr")


def without_other_kinds(sheet: Sheet, columns: Mapping[int, str]) -> list[int]:
    """The columns that may each be a sensor. Flags are none, and two measurements are not two."""
    kept = [k for k, name in columns.items() if not names.mentions(names.FLAGS, name)]
    for affix in AFFIXES:
        families: dict[str, dict[str, int]] = {}
        for k in kept:
            if found := re.fullmatch(affix, name := columns[k]):
                pattern = f"{name[: found.start('rest')]}*{name[found.end('rest') :]}"
                families.setdefault(pattern, {})[found["rest"]] = k
        families = {pattern: members for pattern, members in families.items() if len(members) > 1}
        if len(families) > 1 and len(set.intersection(*map(set, families.values()))) > 1:
            _ask_unless_alike(sheet, families)
    return kept or list(columns)


def _ask_unless_alike(sheet: Sheet, families: Mapping[str, Mapping[str, int]]) -> None:
    affixes = set(map(names.words, families))
    if all(map(names.is_heading, affixes)) or any(affixes <= set(sides) for sides in SIDES):
        return
    samples = [
        as_numbers([cell for k in list(members.values())[:20] for cell in sheet.cells(k)])
        for members in families.values()
    ]
    kinds = {(judge_numbers(numbers), len(np.unique(numbers)) > 2) for numbers in samples}
    if len(kinds) > 1 or max(map(len, affixes)) == 1:
        raise UndecidedError(
            f"In {sheet.name}, each sensor has the columns {', '.join(families)}, and nothing says "
            "what they measure (dataset.columns).",
            ({f"columns.{name}": pattern} for name in ("flow", "speed") for pattern in families),
        )
