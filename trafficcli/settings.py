"""Typed, checked settings, and how a plain mapping becomes one."""

import importlib
import os
import sys
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from trafficcli.errors import UserError

PLUGINS = "TRAFFIC_PLUGINS"

Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(ge=0, lt=1)]


class Settings(BaseModel):
    """Base of everything that a config describes. Unknown keys and bad values are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    def describe(self) -> dict[str, Any]:
        """The mapping from which `build` makes an equal object."""
        kind = type(self)
        return {"_target_": f"{kind.__module__}.{kind.__name__}", **self.model_dump(mode="json")}


S = TypeVar("S", bound=Settings)


def parse(kind: type[S], values: Any, section: str = "") -> S:
    """Check `values` against `kind`; errors name the key as the user would type it."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        location = [section, *_keys_along(first["loc"], values)]
        key = ".".join(part for part in location if part)
        reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if first["type"] == "extra_forbidden":
            raise UserError(f"There is no setting '{key}'. Remove it.") from None
        if first["type"] == "missing":
            raise UserError(f"{key}.{first['loc'][-1]} is needed. Give it a value.") from None
        subject = key if isinstance(first["input"], dict) else f"{key}={first['input']}"
        raise UserError(f"{subject} is not valid: {reason}.") from None


def build(base: type[S], values: Mapping[str, Any], section: str) -> S:
    """Make the subclass of `base` that `values["_target_"]` names."""
    settings = {key: value for key, value in values.items() if key != "_target_"}
    return parse(_find_class(base, str(values.get("_target_")), section), settings, section)


def _find_class(base: type[S], target: str, section: str) -> type[S]:
    module, _, name = target.rpartition(".")
    # A run folder may come from anyone, so it cannot choose what is imported.
    trusted = {"trafficcli", *os.environ.get(PLUGINS, "").split(",")}
    if module and module not in sys.modules and module.partition(".")[0] not in trusted:
        raise UserError(
            f"This {section} needs the Python module '{module}'. If you trust it, "
            f"install it and set {PLUGINS}={module.partition('.')[0]}."
        )
    try:
        kind = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(
            f"{section}._target_={target} cannot be imported ({error}). "
            "Check the name, and that the module is installed or on PYTHONPATH."
        ) from None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise UserError(f"{section}._target_={target} must be a subclass of {base.__name__}.")
    return kind


def _keys_along(location: tuple[int | str, ...], values: Any) -> list[str]:
    """The config keys in an error's location, less pydantic's labels for union members."""
    keys = []
    for part in location:
        if not isinstance(values, Mapping) or part not in values:
            break
        keys.append(str(part))
        values = values[part]
    return keys
