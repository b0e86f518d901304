"""A table's reading as the keys that state it, and reading another table by such keys."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trafficcli.data.readers.cells.sheets import Sheet
from trafficcli.data.readers.columns.roles import Roles
from trafficcli.data.readers.columns.sensors import Identity
from trafficcli.data.readers.columns.times import Times
from trafficcli.data.readers.notes import Notes
from trafficcli.data.readers.options import Keys, ReadOptions

# A shape is found anew in each file, since tomorrow's dates are not today's.
FOUND_ANEW = ("across", "group", "encoding", "column_ids", "interval")
LABELLING = ("columns.sensor", "columns.lane")


def keys_of(
    sheet: Sheet,
    times: Times,
    identity: Identity,
    roles: Roles,
    guessed: str | None,
    vehicles: bool,
) -> dict[str, Any]:
    """guessed: the variable of columns that do not name theirs."""

    def named(columns: Sequence[int]) -> str | list[str]:
        references = list(map(sheet.reference, columns))
        return references[0] if len(references) == 1 else references

    roles_of = {"time": list(times.parts.values()), "sensor": identity.sensor}
    roles_of["lane"] = identity.parts if len(identity.parts) == 1 else []
    if not any(measure.sensor or measure.lane for measure in roles.measures):
        roles_of |= {m.variable: [m.column] for m in roles.measures if m.variable.isidentifier()}
    added = [m.column for m in roles.measures if m.lane and not m.sensor]
    keys = {
        **sheet.unfolding.keys,
        **{f"columns.{role}": named(columns) for role, columns in roles_of.items() if columns},
        "add_up": list(map(sheet.reference, added)),
        "only": [
            item for k, value in identity.only.items() for item in (sheet.reference(k), value)
        ],
        "variable": guessed,
        "date_order": times.order,
        "stamp": "end" if times.ends else None,
        "each_row": "vehicle" if vehicles else None,
    }
    return {key: value for key, value in keys.items() if value}


def shared_keys(tables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The keys that hold for all the tables."""
    first, *others = tables
    return {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}


def agreed_keys(tables: Sequence[tuple[tuple[str, ...], Keys]]) -> dict[tuple[str, ...], Keys]:
    """For each header whose tables were told apart in different ways, the way for all of them.

    A small table may not need a column that another does, so the way with most columns holds.
    """
    ways: dict[tuple[str, ...], list[Keys]] = {}
    for header, keys in tables:
        ways.setdefault(header, []).append({key: keys[key] for key in LABELLING if key in keys})

    def fullest(found: list[Keys]) -> Keys:
        votes = Counter(map(str, found))
        return max(found, key=lambda way: (sum(map(np.size, way.values())), votes[str(way)]))

    return {h: fullest(found) for h, found in ways.items() if any(w != found[0] for w in found)}


def with_remembered(
    sheet: Sheet, options: ReadOptions, remembered: Mapping[str, Any]
) -> ReadOptions:
    """The options with a run's keys where they have none, if the sheet has the run's columns."""
    columns = {
        k.removeprefix("columns."): v for k, v in remembered.items() if k.startswith("columns.")
    }
    wanted = [*columns.values(), remembered.get("add_up", []), remembered.get("only", [])[::2]]
    names = [name for given in wanted for name in ([given] if isinstance(given, str) else given)]
    given = {role: chosen for role, chosen in options.columns.items() if chosen}
    if not names or not all(name in sheet.header for name in names):
        return options
    others = {
        key: value
        for key, value in remembered.items()
        if key in ReadOptions.model_fields and key not in FOUND_ANEW and not getattr(options, key)
    }
    return options.model_copy(update={**others, "columns": columns | given})


def describe(
    sheet: Sheet, times: Times, identity: Identity, roles: Roles, guessed: str | None, notes: Notes
) -> None:
    def quoted(columns: list[int]) -> str:
        return " + ".join(f"'{sheet.header[k]}'" for k in columns)

    found = {"time": list(times.parts.values()), "sensor": identity.sensor, "lane": identity.parts}
    found |= {role: [roles.others[role]] for role in ("observed", "unit") if role in roles.others}
    for measure in roles.measures:
        found.setdefault(measure.variable or guessed or "values", []).append(measure.column)
    parts = [
        f"{role} = {quoted(columns) if len(columns) < 7 else f'{len(columns)} columns'}"
        for role, columns in found.items()
        if columns
    ]
    notes.guess(f"Columns: {', '.join(parts)} (dataset.columns).")
