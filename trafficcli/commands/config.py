"""Composing a config with Hydra, and putting Hydra's errors in the user's terms."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from trafficcli.commands.arguments import Arguments, escape_interpolations, key_of
from trafficcli.errors import UserError, suggest
from trafficcli.runs.tracking import flatten
from trafficcli.settings import PLUGINS

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the configs inside the package; a checkout has them beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = ("model", "dataset", "training", "sweep", "experiment", "launcher")

Config = dict[str, Any]


def choices(group: str, config_dir: Path | None = None) -> dict[str, Path]:
    """The configs of a group by name, the user's included."""
    roots = [config_dir, CONF] if config_dir else [CONF]
    return dict(
        sorted({p.stem: p for root in roots for p in (root / group).glob("*.yaml")}.items())
    )


def compose(arguments: Arguments, more: Sequence[str] = ()) -> Config:
    """The resolved config for the command line, with `more` overrides after the user's."""
    overrides = [*arguments.overrides, *more]
    if saved := arguments.path("config"):
        defaults = _compose("config", arguments, [])
        return amend(defaults | _read_config(saved), arguments, overrides)
    config = _compose(arguments.config_name, arguments, overrides)
    _trust_modules_of(config)
    return config


def amend(saved: Mapping[str, Any], arguments: Arguments, overrides: Sequence[str]) -> Config:
    """Apply overrides to a config that was resolved before. Naming a group replaces its section."""
    groups = [word for word in overrides if key_of(word) in GROUPS]
    config = dict(saved)
    if groups:
        fresh = _compose("config", arguments, groups)
        replaced = {key: fresh[key] for key in map(key_of, groups) if key in fresh}
        _trust_modules_of(replaced)
        config |= replaced
    ConfigStore.instance().store("saved", node=_as_literal(config))
    return _compose("saved", arguments, [word for word in overrides if word not in groups])


def parse_override(word: str) -> Override:
    try:
        return OverridesParser.create().parse_override(word)
    except HydraException:
        key, _, value = word.partition("=")
        raise UserError(
            f"'{word}' cannot be read. If the value is text with spaces or special characters, "
            f"quote it twice, as in \"{key}='{value}'\"."
        ) from None


def _compose(name: str, arguments: Arguments, overrides: Sequence[str]) -> Config:
    directory = arguments.config_dir
    if directory and not directory.is_dir():
        raise UserError(f"--config-dir {directory} is not a folder. Check the path.")
    search = [f"hydra.searchpath=['file://{directory.resolve()}']"] if directory else []
    for word in overrides:
        _check_override(word, directory)

    def attempt(words: Sequence[str]) -> Config:
        composed = hydra_compose(name, [*words, *search], return_hydra_config=True)
        chosen = dict(composed.hydra.runtime.choices)
        own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        config = cast(Config, OmegaConf.to_container(own, resolve=True, throw_on_missing=True))
        for group in ("model", "dataset"):
            if isinstance(config.get(group), dict) and chosen.get(group):
                config[group] = {"name": chosen[group], **config[group]}
        return _for_tracks(config) if has_tracks(config) else config

    with initialize_config_dir(str(CONF), version_base="1.3"), _hydra_errors():
        # Hydra takes an added key on trust, so that +modle.eta=1 would be ignored in silence.
        base = attempt([word for word in overrides if key_of(word) in GROUPS])
        for word in overrides:
            _check_key(word, base)
        return base if all(key_of(word) in GROUPS for word in overrides) else attempt(overrides)


def has_tracks(config: Config) -> bool:
    return (
        isinstance(dataset := config.get("dataset"), dict) and dataset.get("kind") == "trajectories"
    )


def _for_tracks(config: Config) -> Config:
    """Hydra can only add to `config.yaml`, much of which is about detectors."""
    of_detectors = yaml.safe_load((CONF / "config.yaml").read_bytes())["dataset"]
    dataset = {key: value for key, value in config["dataset"].items() if key not in of_detectors}
    unused = ("task", "calibration", "predictability")
    return {key: value for key, value in config.items() if key not in unused} | {"dataset": dataset}


def require_detectors(config: Config, command: str) -> None:
    if has_tracks(config):
        raise UserError(
            f"`traffic {command}` is for detector data, and {config['dataset']['name']} holds "
            "vehicle tracks. `traffic train model=kinematic` describes and scores those."
        )


def _check_override(word: str, config_dir: Path | None) -> None:
    key, value = key_of(word), word.partition("=")[2]
    if key == "dataset" and value not in choices(key, config_dir) and Path(value).is_file():
        raise UserError(f"dataset= takes the name of a config. For your file, write data={value}.")
    override = parse_override(word)
    if override.is_sweep_override():
        raise UserError(
            f"{word} gives several values. Use `traffic sweep`, or write a list as [a,b]."
        )
    if key in GROUPS and not override.is_delete() and value not in choices(key, config_dir):
        raise UserError(f"There is no {key} '{value}'. {suggest(value, choices(key, config_dir))}")


def _check_key(word: str, config: Config) -> None:
    key, known = key_of(word), flatten(config)
    section = key.partition(".")[0]
    added_to_section = word.startswith("+") and section in config
    if (
        key in GROUPS
        or added_to_section
        or any(name == key or name.startswith(f"{key}.") for name in known)
    ):
        return
    if key == "dataset.path":
        raise UserError("data=PATH and a named dataset= exclude each other. Give one of them.")
    names = [name for name in known if not name.endswith("_target_")]
    if isinstance(config.get(section), dict):
        names = [name[len(section) + 1 :] for name in names if name.startswith(f"{section}.")]
        owner = f"{section} {config[section].get('name', '')}".strip()
        hint = suggest(key[len(section) + 1 :], names)
        raise UserError(f"There is no setting '{key}' for {owner}. {hint}")
    raise UserError(f"There is no setting '{key}'. {suggest(key, [*config, 'output', *names])}")


@contextmanager
def _hydra_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = re.sub(r"\s+", " ", str(error).partition("Config search path")[0]).strip()
        raise UserError(f"The config cannot be composed: {cause}") from None


def _read_config(path: Path) -> Config:
    try:
        config = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError:
        config = None
    if not (isinstance(config, dict) and {"model", "dataset"} <= set(config)):
        raise UserError(f"{path} is not a whole config. Give a run's config.yaml.")
    return config


def _as_literal(value: Any) -> Any:
    """Escape `${`, so that a saved config cannot read the environment through an interpolation."""
    if isinstance(value, Mapping):
        return {key: _as_literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_literal(item) for item in value]
    return escape_interpolations(value) if isinstance(value, str) else value


def _trust_modules_of(config: Config) -> None:
    """The user chose these configs, so their classes may be imported, by workers too."""
    targets = [str(value) for key, value in flatten(config).items() if key.endswith("_target_")]
    modules = {target.partition(".")[0] for target in targets} - {"trafficcli"}
    if modules:
        os.environ[PLUGINS] = ",".join(sorted({*modules, *os.environ.get(PLUGINS, "").split(",")}))
