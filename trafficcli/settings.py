"""Typed, checked settings, and how a plain mapping becomes one."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_jsonable_python

from trafficcli._moved import current_name
from trafficcli.errors import UserError
from trafficcli.plugins import find_class

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds the configs inside the package; a checkout has them beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(ge=0, lt=1)]


class Settings(BaseModel):
    """Base of everything that a config describes. Unknown keys and bad values are refused.

    A field's value here is the one home of that key's default, and its docstring is what
    `--cfg job` prints beside the key.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    def describe(self) -> dict[str, Any]:
        """The mapping from which `build` makes an equal object."""
        return completed({"_target_": class_name(type(self)), **self.model_dump(mode="json")})


S = TypeVar("S", bound=Settings)
Defaults = Callable[[type[Settings]], Mapping[str, Any]]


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
    return parse(target_class(base, values, section), settings, section)


def target_class(base: type[S], values: Mapping[str, Any], section: str) -> type[S]:
    return find_class(str(values.get("_target_")), base, f"{section}._target_", trust_imported=True)


def class_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def class_defaults(kind: type[Settings]) -> dict[str, Any]:
    """The default of each key that has one. A section that is left to its own class is empty."""
    defaults = {}
    for key, field in kind.model_fields.items():
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
            defaults[key] = (
                default.model_dump(mode="json", exclude_unset=True)
                if isinstance(default, Settings)
                else to_jsonable_python(default)
            )
    return defaults


def completed(
    values: Mapping[str, Any],
    kind: type[Settings] | None = None,
    defaults: Defaults = class_defaults,
) -> dict[str, Any]:
    """`values` with every key that they lack, at any depth. Nothing is checked.

    kind: their class, unless they name it in `_target_`. Those of an unknown class stay as given.
    """
    kind = kind or class_named_in(values)
    given = {**deepcopy(defaults(kind)), **values} if kind else dict(values)
    if isinstance(given.get("_target_"), str):
        given["_target_"] = current_name(given["_target_"])
    order = dict.fromkeys(["name", "_target_", *kind.model_fields, *given] if kind else given)
    return {
        key: completed(value, section_class(kind, key), defaults)
        if isinstance(value := given[key], Mapping)
        else value
        for key in order
        if key in given
    }


def class_named_in(values: Mapping[str, Any]) -> type[Settings] | None:
    """The class in `_target_`, if there is one and it may be imported."""
    try:
        return target_class(Settings, values, "") if "_target_" in values else None
    except UserError:
        return None


def section_class(kind: type[Settings] | None, key: str) -> type[Settings] | None:
    """The class of the settings under `key`, if that is a section."""
    field = kind.model_fields.get(key) if kind else None
    inner = field and field.annotation
    return inner if inspect.isclass(inner) and issubclass(inner, Settings) else None


def _keys_along(location: tuple[int | str, ...], values: Any) -> list[str]:
    """The config keys in an error's location, less pydantic's labels for union members."""
    keys = []
    for part in location:
        if not isinstance(values, Mapping) or part not in values:
            break
        keys.append(str(part))
        values = values[part]
    return keys
