"""Sorting a command's words into flags, paths and Hydra overrides."""

import argparse
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

from trafficcli.errors import UserError


class _Flags(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. Settings are written key=value; see `traffic --help`.")


@dataclass(frozen=True)
class Arguments:
    """options: the command's own keys. They bypass Hydra, whose grammar refuses many paths."""

    options: dict[str, str]
    overrides: list[str]
    config_dir: Path | None = None
    config_name: str = "config"
    print_config: bool = False

    @classmethod
    def parse(cls, words: Sequence[str], own_keys: Collection[str]) -> Self:
        flags = _Flags(add_help=False, allow_abbrev=False)
        flags.add_argument("words", nargs="*")
        flags.add_argument("--cfg", "-c", choices=["job"])
        flags.add_argument("--resolve", action="store_true")
        flags.add_argument("--config-dir", "-cd", type=Path)
        flags.add_argument("--config-name", "-cn", default="config")
        parsed = flags.parse_intermixed_args(words)

        options, overrides = {}, []
        for word in parsed.words:
            key, equals, value = word.partition("=")
            if not equals and not word.startswith("~"):
                raise UserError(f"'{word}' is not a setting. Write key=value, as in model=gru_kf.")
            if key.lstrip("+") not in own_keys:
                overrides.append(word)
            elif value:
                options[key.lstrip("+")] = unquote(value)
            else:
                raise UserError(f"{key}= has no value. Give one, or leave it out.")
        return cls(options, overrides, parsed.config_dir, parsed.config_name, bool(parsed.cfg))

    def path(self, key: str) -> Path | None:
        given = self.options.get(key, "null")
        return None if given == "null" else Path(given).expanduser()

    def required_path(self, key: str, example: str) -> Path:
        if path := self.path(key):
            return path
        raise UserError(f"This command needs {key}=..., as in {key}={example}.")

    def allow_only(self, allowed: Collection[str], reason: str) -> None:
        """Refuse overrides outside the `allowed` keys and sections."""
        for override in self.overrides:
            key = key_of(override)
            if not any(key == name or key.startswith(f"{name}.") for name in allowed):
                raise UserError(f"{key} cannot be set here: {reason}")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def unquote(value: str) -> str:
    """Drop the quotes that Hydra's users are used to adding."""
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if quoted else value
