"""From a request to a whole config: the chosen files, then the defaults, then the user's values."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from trafficcli._config.hydra_calls import from_files, overridden, parse_override
from trafficcli._config.overrides import GROUPS, escape_interpolations
from trafficcli._config.request import Request, key_of
from trafficcli._config.sections import Sections
from trafficcli.data.datasets.base import Dataset, DataSource
from trafficcli.errors import UserError, suggest
from trafficcli.plugins import trust
from trafficcli.runs.folder import read_config
from trafficcli.runs.mirror.content import flatten
from trafficcli.runs.spec import Config, restored, with_defaults
from trafficcli.settings import CONF, Settings, build, target_class

# Keys whose value is a class to import.
NAMES_A_CLASS = re.compile(r"(^|\.)_target_$|^model\.(.+\.)?module$")
TAKES_ANY_NAME = re.compile(r"(model\.(.+\.)?arguments|compare\.groups)\.\w+")
# For work that needs no model: the default one would cost the import of torch.
NO_MODEL = "model=persistence"


def choices(group: str, config_dir: Path | None = None) -> dict[str, Path]:
    """The configs of a group by name, the user's included."""
    roots = [config_dir, CONF] if config_dir else [CONF]
    found = {path.stem: path for root in roots for path in (root / group).glob("*.yaml")}
    return dict(sorted(found.items()))


def compose(request: Request, more: Sequence[str] = ()) -> Config:
    """The resolved config for a request, with `more` overrides after the user's."""
    words = [*request.overrides, *more]
    if request.config_file:
        return amend(_read_whole_config(request.config_file), request, words)
    groups, values = _sorted_words(words, request.config_dir)
    config = from_files(request.config_name, groups, request.config_dir)
    return _finished(config, values, untrusted=set())


def amend(stored: Mapping[str, Any], request: Request, words: Sequence[str]) -> Config:
    """Apply overrides to a stored config. Naming a group replaces its section."""
    groups, values = _sorted_words(words, request.config_dir)
    config, untrusted = _as_literal(restored(stored)), _classes_in(stored)
    if groups:
        fresh = from_files("config", groups, request.config_dir)
        replaced = {key: fresh[key] for key in map(key_of, groups) if key in fresh}
        config, untrusted = config | replaced, untrusted - _classes_in(replaced)
    return _finished(config, values, untrusted)


def with_values(config: Config, words: Sequence[str]) -> Config:
    """Plain settings with overrides, each of which must be for a key that is there."""
    return _checked_and_set(_as_literal(config), _sorted_words(words, None)[1])


def data_source(config: Config) -> DataSource:
    return build(DataSource, config["dataset"], "dataset")  # type: ignore[type-abstract]


def detector_data(config: Config, command: str) -> Dataset:
    if not isinstance(dataset := data_source(config), Dataset):
        raise UserError(
            f"`traffic {command}` is for detector data, and {dataset.name} holds "
            "vehicle tracks. `traffic train model=kinematic` describes and scores those."
        )
    return dataset


def _finished(config: Config, words: Sequence[str], untrusted: set[str]) -> Config:
    """untrusted: classes that a stored config names. The user chose the others."""

    def filled(partial: Config) -> Config:
        for name in _classes_in(partial) - untrusted:
            trust(name)
        return with_defaults(partial, Sections)

    # A class comes first, since it decides which other keys there are.
    if classes := [word for word in words if key_of(word).endswith("_target_")]:
        config = overridden(config, classes, resolve=False)
    config = filled(config)
    for section in ("model", "dataset"):
        if isinstance(config.get(section), dict):
            target_class(Settings, config[section], section)
    return filled(_checked_and_set(config, words))


def _checked_and_set(config: Config, words: Sequence[str]) -> Config:
    # Hydra takes an added key on trust, so that +modle.eta=1 would be ignored in silence.
    for word in words:
        _check_key(word, config)
    return overridden(config, words)


def _sorted_words(words: Sequence[str], config_dir: Path | None) -> tuple[list[str], list[str]]:
    """Those that choose a config file, and those that set a value."""
    for word in words:
        _check_override(word, config_dir)
    own_groups = [path.name for path in config_dir.glob("*/")] if config_dir else []
    groups = [word for word in words if key_of(word) in (*GROUPS, *own_groups)]
    return groups, [word for word in words if word not in groups]


def _check_override(word: str, config_dir: Path | None) -> None:
    key, value = key_of(word), word.partition("=")[2]
    if key == "dataset" and value not in choices(key, config_dir) and Path(value).is_file():
        raise UserError(f"dataset= takes the name of a config. For your file, write data={value}.")
    override = parse_override(word)
    if override.is_sweep_override():
        raise UserError(
            f"{word} gives several values. Use `traffic sweep`, or write a list as [a,b]."
        )
    if key in GROUPS and not override.is_delete():
        known = choices(key, config_dir)
        if value not in known and not value.startswith("parts/"):
            raise UserError(f"There is no {key} '{value}'. {suggest(value, known)}")


def _check_key(word: str, config: Config) -> None:
    key, known = key_of(word), flatten(config)
    section = key.partition(".")[0]
    added_to_section = word.startswith("+") and section in config
    if added_to_section or TAKES_ANY_NAME.fullmatch(key):
        return
    if any(name == key or name.startswith(f"{key}.") for name in known):
        return
    if key == "dataset.path":
        raise UserError("data=PATH and a named dataset= exclude each other. Give one of them.")
    if known.get(key.rpartition(".")[0]) == {}:
        raise UserError(f"{key} is not in the config yet. Add it with a +, as in +{word}.")
    names = [name for name in known if not name.endswith("_target_")]
    if isinstance(config.get(section), dict):
        names = [name[len(section) + 1 :] for name in names if name.startswith(f"{section}.")]
        owner = f"{section} {config[section].get('name', '')}".strip()
        hint = suggest(key[len(section) + 1 :], names)
        raise UserError(f"There is no setting '{key}' for {owner}. {hint}")
    raise UserError(f"There is no setting '{key}'. {suggest(key, [*config, 'output', *names])}")


def _read_whole_config(path: Path) -> Config:
    try:
        config = read_config(path)
    except (yaml.YAMLError, TypeError, ValueError):
        config = {}
    if not {"model", "dataset"} <= set(config):
        raise UserError(f"{path} is not a whole config. Give a run's config.yaml.")
    return config


def _classes_in(config: Mapping[str, Any]) -> set[str]:
    flat = flatten(config)
    return {str(flat[key]) for key in filter(NAMES_A_CLASS.search, flat) if flat[key]}


def _as_literal(value: Any) -> Any:
    """Escape `${`, so that a stored config cannot read the environment through an interpolation."""
    if isinstance(value, Mapping):
        return {key: _as_literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_literal(item) for item in value]
    return escape_interpolations(value) if isinstance(value, str) else value
