"""What a release offers to programs: its public names, arguments, configs, keys and defaults.

`record_release.py` writes this down for a release, and the tests take it again from today's code.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import yaml
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import trafficcli
from trafficcli.cli import main

PACKAGE = Path(trafficcli.__file__).parent
STUDY_COMMANDS = {"sweep": "sweep", "experiment": "compare"}


def public_names() -> dict[str, Any]:
    """By `module:name` or `module:Class.member`: the parameters of a callable, otherwise None."""
    names: dict[str, Any] = {}
    for module, name, value in offered():
        names[f"{module}:{name}"] = parameters(value)
        if inspect.isclass(value):
            for member in members(value):
                names[f"{module}:{name}.{member}"] = parameters(getattr(value, member, None))
    return names


def members(kind: type) -> list[str]:
    """The attributes and fields that the class has from this package."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("trafficcli")]
    found = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    if dataclasses.is_dataclass(kind):
        found |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in found if not name.startswith(("_", "model_")))


def parameters(value: Any) -> list[str] | None:
    """As in a signature, with `name=` for one that has a default."""
    if not getattr(value, "__module__", "").startswith("trafficcli"):
        return None
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):
        return None
    spelled: list[str] = []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and not any("*" in s for s in spelled):
            spelled.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        spelled.append(stars + name + "=" * (parameter.default is not parameter.empty))
    return spelled


def class_defaults() -> dict[str, dict[str, Any]]:
    """What each class of settings takes for a key that is not given."""
    return {
        f"{module.__name__}.{name}": {
            key: to_jsonable_python(field.get_default(call_default_factory=True))
            for key, field in value.model_fields.items()
            if not field.is_required()
        }
        for module in _modules()
        for name, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, BaseModel)
        if value.__module__ == module.__name__ and not name.startswith("_")
        if not module.__name__.startswith("trafficcli.data.readers")  # Stored as part of `Files`.
    }


def config_names() -> list[str]:
    """Every config file, as `group/name`."""
    root = PACKAGE.parent / "conf"
    return sorted(
        path.relative_to(root).with_suffix("").as_posix() for path in root.rglob("*.yaml")
    )


def config_keys() -> dict[str, list[str]]:
    """For each `group=name`, the keys of its own section; for `config`, all keys."""
    keys = {"config": list(_keys(_printed_config("train")))}
    for group, _, name in (path.partition("/") for path in config_names()):
        if name and "/" not in name:
            config = _printed_config(STUDY_COMMANDS.get(group, "train"), f"{group}={name}")
            keys[f"{group}={name}"] = list(_keys(config.get(group, {}), f"{group}."))
    return keys


def _printed_config(*words: str) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*words, "--cfg", "job"]) == 0, words
    return yaml.safe_load(printed.getvalue())


def _keys(config: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def offered() -> Iterator[tuple[str, str, Any]]:
    """Module, name and value of all that is in an `__all__`. No other new name is promised."""
    for module in _modules():
        for name in sorted(vars(module).get("__all__", ())):
            if not name.startswith("_"):
                yield module.__name__, name, getattr(module, name)


def _modules() -> Iterator[ModuleType]:
    for path in sorted(PACKAGE.rglob("*.py")):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        if parts[-1] != "__main__":
            yield importlib.import_module(".".join(parts).removesuffix(".__init__"))
