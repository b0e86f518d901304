"""Our two uses of Hydra, with its errors in the user's terms. A caller's own Hydra is untouched."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from trafficcli.errors import UserError
from trafficcli.runs.spec import Config
from trafficcli.settings import CONF


def from_files(name: str, choices: Sequence[str], directory: Path | None) -> Config:
    """The config files that `choices` select, merged. Interpolations are left unresolved."""
    if directory and not directory.is_dir():
        raise UserError(f"--config-dir {directory} is not a folder. Check the path.")
    roots = [CONF, directory.resolve()] if directory else [CONF]
    # Hydra looks for the primary config in the first folder alone.
    if not (CONF / name).with_suffix(".yaml").exists():
        roots.reverse()
    search = [f"hydra.searchpath=['file://{root}']" for root in roots[1:]]
    with _own_hydra(roots[0]):
        composed = hydra.compose(name, [*choices, *search], return_hydra_config=True)
        chosen = dict(composed.hydra.runtime.choices)
        without_hydra = OmegaConf.masked_copy(
            composed, [str(key) for key in composed if key != "hydra"]
        )
        config = cast(Config, OmegaConf.to_container(without_hydra))
    for group in ("model", "dataset"):
        if isinstance(config.get(group), dict) and chosen.get(group):
            config[group] = {"name": chosen[group], **config[group]}
    return config


def overridden(config: Mapping[str, Any], words: Sequence[str], resolve: bool = True) -> Config:
    """The config with the values that `words` set."""
    # The keys have been checked, so it does not matter whether Hydra thinks that they need a +.
    forced = [word if word.startswith("~") else f"++{word.lstrip('+')}" for word in words]
    with _own_hydra():
        if forced:
            ConfigStore.instance().store("given", node=dict(config))
        node = hydra.compose("given", forced) if forced else OmegaConf.create(dict(config))
        return cast(Config, OmegaConf.to_container(node, resolve=resolve, throw_on_missing=resolve))


def parse_override(word: str) -> Override:
    try:
        return OverridesParser.create().parse_override(word)
    except HydraException:
        key, _, value = word.partition("=")
        raise UserError(
            f"'{word}' cannot be read. If the value is text with spaces or special characters, "
            f"quote it twice, as in \"{key}='{value}'\"."
        ) from None


@contextmanager
def _own_hydra(root: Path = CONF) -> Iterator[None]:
    """Hydra keeps its state in singletons, which an app that calls us is using too."""
    Plugins.instance()  # Its first use registers Hydra's own configs in the store.
    store, singletons = ConfigStore.instance(), Singleton._instances
    registered = store.repo
    ours: tuple[type, ...] = (GlobalHydra, VersionBase, JobRuntime)
    theirs = {kind: singletons.pop(kind) for kind in ours if kind in singletons}
    store.repo = {
        name: node for name, node in registered.items() if name.startswith(("hydra", "_"))
    }
    try:
        with hydra.initialize_config_dir(str(root), version_base="1.3"):
            yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = re.sub(r"\s+", " ", str(error).partition("Config search path")[0]).strip()
        raise UserError(f"The config cannot be composed: {cause}") from None
    finally:
        store.repo = registered
        for kind in ours:
            singletons.pop(kind, None)
        singletons.update(theirs)
