"""What a user asks for, whether by a command or by a function."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from trafficcli.errors import UserError


def _say_nothing(facts: Mapping[str, str]) -> None:
    pass


@dataclass(frozen=True)
class Request:
    """overrides: words in Hydra's grammar. config_file: a whole config to start from.

    announce: gets a few facts about the work once it has been checked, and before it begins.
    """

    overrides: Sequence[str] = ()
    config_dir: Path | None = None
    config_name: str = "config"
    config_file: Path | None = None
    output: Path | None = None
    resume: Path | None = None
    progress: bool = True
    announce: Callable[[Mapping[str, str]], None] = _say_nothing

    @property
    def keys(self) -> set[str]:
        return set(map(key_of, self.overrides))

    def allow_only(self, allowed: Collection[str], reason: str) -> None:
        """Refuse overrides outside the `allowed` keys and sections."""
        _refuse((word for word in self.overrides if not is_within(word, allowed)), reason)

    def refuse(self, unwanted: Collection[str], reason: str) -> None:
        _refuse((word for word in self.overrides if is_within(word, unwanted)), reason)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def is_within(override: str, sections: Collection[str]) -> bool:
    key = key_of(override)
    return any(key == name or key.startswith(f"{name}.") for name in sections)


def _refuse(overrides: Iterable[str], reason: str) -> None:
    for override in overrides:
        raise UserError(f"{key_of(override)} cannot be set here: {reason}")
