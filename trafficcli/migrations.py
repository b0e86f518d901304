"""Reading what an earlier release stored.

A stored run never takes one of today's defaults. Where it lacks a key, it gets the value from
`migrations.yaml`: the one that it was trained with. So the defaults are free to improve.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from trafficcli._moved import current_name
from trafficcli.settings import Settings, class_defaults, class_name, completed


def migrated(values: Mapping[str, Any], kind: type[Settings] | None = None) -> dict[str, Any]:
    """Stored settings with every key that they lack. kind: unless they name it in `_target_`."""
    return completed(values, kind, stored_defaults)


def stored_defaults(kind: type[Settings]) -> dict[str, Any]:
    """What a stored `kind` has for the keys that it lacks. A plug-in answers for its own keys."""
    return class_defaults(kind) | recorded_values(kind)


def recorded_values(kind: type[Settings]) -> dict[str, Any]:
    """The entries of `migrations.yaml` for the class and its bases."""
    entries = (_table().get(class_name(base), {}) for base in reversed(kind.__mro__))
    return {key: value for entry in entries for key, value in entry.items()}


@cache
def _table() -> dict[str, dict[str, Any]]:
    """By each class's name today. The file keeps the name under which it was released."""
    entries = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
    return {current_name(released): values for released, values in entries.items()}
