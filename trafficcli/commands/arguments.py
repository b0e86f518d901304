"""Sorting a command's words into flags, paths and Hydra overrides."""

import argparse
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

from trafficcli._config.overrides import file_overrides, split_list, unquote, with_text_quoted
from trafficcli._config.request import Request, key_of
from trafficcli.errors import UserError
from trafficcli.reporting.text.terminal import print_facts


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
    multirun: bool = False

    @classmethod
    def parse(cls, words: Sequence[str], own_keys: Collection[str]) -> Self:
        flags = _Flags(add_help=False, allow_abbrev=False)
        flags.add_argument("words", nargs="*")
        flags.add_argument("--cfg", "-c", choices=["job"])
        flags.add_argument("--resolve", action="store_true")
        flags.add_argument("--config-dir", "-cd", type=Path)
        flags.add_argument("--config-name", "-cn", default="config")
        flags.add_argument("--multirun", "-m", action="store_true")
        parsed = flags.parse_intermixed_args(words)

        options: dict[str, str] = {}
        overrides: list[str] = []
        for word in parsed.words:
            key, equals, value = word.partition("=")
            if not equals and not word.startswith("~"):
                example = f"data={word}" if Path(word).exists() else "model=gru_kf"
                raise UserError(f"'{word}' is not a setting. Write key=value, as in {example}.")
            key = "output" if key in ("hydra.run.dir", "hydra.sweep.dir") else key
            if key.startswith("hydra/"):
                raise UserError(f"{key} is not used here. Set jobs=N or launcher=slurm instead.")
            if equals and not value:
                raise UserError(f"{key}= has no value. Give one, or leave it out.")
            if key.lstrip("+") in own_keys:
                options[key.lstrip("+")] = unquote(value)
            elif key == "data":
                overrides[:0] = file_overrides(unquote(value), set(map(key_of, parsed.words)))
            else:
                overrides.append(with_text_quoted(word))
        config = parsed.config_dir, parsed.config_name
        return cls(options, overrides, *config, bool(parsed.cfg), parsed.multirun)

    @property
    def request(self) -> Request:
        return Request(
            self.overrides,
            self.config_dir,
            self.config_name,
            config_file=self.path("config"),
            output=self.path("output"),
            resume=self.path("resume"),
            announce=print_facts,
        )

    def listed(self, key: str) -> list[str] | None:
        return split_list(self.options[key]) if key in self.options else None

    def path(self, key: str) -> Path | None:
        given = self.options.get(key, "null")
        return None if given == "null" else Path(given).expanduser()

    def flag(self, key: str) -> bool:
        given = self.options.get(key, "false").lower()
        if given not in ("true", "false"):
            raise UserError(f"{key}={given} is not valid: it should be true or false.")
        return given == "true"

    def required_path(self, key: str, example: str) -> Path:
        if path := self.path(key):
            return path
        raise UserError(f"This command needs {key}=..., as in {key}={example}.")
