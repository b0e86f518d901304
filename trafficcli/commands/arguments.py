"""Sorting a command's words into flags, paths and Hydra overrides."""

import argparse
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

from trafficcli.errors import UserError

# The values of these are names and paths, which the user should not have to quote for Hydra.
TEXT_KEYS = re.compile(
    r"dataset\.(path|rain|graph|graph_ids|sheet|decimal|name|(columns|units)\.\w+)"
)
PATH_KEYS = re.compile(r"dataset\.(path|rain|graph|graph_ids|map)")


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
                overrides[:0] = _own_data(unquote(value), parsed.words)
            else:
                overrides.append(
                    _as_text(key, value) if TEXT_KEYS.fullmatch(key_of(word)) else word
                )
        return cls(
            options,
            overrides,
            parsed.config_dir,
            parsed.config_name,
            bool(parsed.cfg),
            parsed.multirun,
        )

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

    def allow_only(self, allowed: Collection[str], reason: str) -> None:
        """Refuse overrides outside the `allowed` keys and sections."""
        for override in self.overrides:
            if not _within(override, allowed):
                raise UserError(f"{key_of(override)} cannot be set here: {reason}")

    def refuse(self, unwanted: Collection[str], reason: str) -> None:
        for override in self.overrides:
            if _within(override, unwanted):
                raise UserError(f"{key_of(override)} cannot be set here: {reason}")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def as_override(key: str, value: object) -> str:
    """The word that sets `key` to `value` in Hydra's grammar."""

    def spelled(item: object) -> str:
        if isinstance(item, list):
            return f"[{','.join(map(spelled, item))}]"
        if isinstance(item, str):
            return item if re.fullmatch(r"[A-Za-z_][\w/-]*", item, re.ASCII) else _quoted(item)
        return "null" if item is None else str(item)

    return f"{key}={spelled(value)}"


def unquote(value: str) -> str:
    """Drop the quotes that Hydra's users are used to adding."""
    quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if quoted else value


def escape_interpolations(text: str) -> str:
    """Keep OmegaConf from reading `${...}` in the text."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _own_data(path: str, words: Sequence[str]) -> list[str]:
    """`data=PATH` as overrides. A `dataset=` beside it may be a user's config for such files."""
    name = re.sub(r"[*?]|\.\w+$", "", Path(path).name) or Path(path).parent.resolve().name
    chosen = [] if "dataset" in map(key_of, words) else ["dataset=file"]
    return [*chosen, _as_text("dataset.path", path), _as_text("++dataset.name", name)]


def _as_text(key: str, value: str) -> str:
    """The override with its value, or each item of its list, quoted."""
    if value == "null":
        return f"{key}=null"
    if PATH_KEYS.fullmatch(key_of(key)):
        # Absolute, so that the saved config works from any folder.
        return f"{key}={_quoted(str(Path(unquote(value)).expanduser().absolute()))}"
    if ".columns." in key and value.startswith("[") and value.endswith("]"):
        return f"{key}=[{','.join(map(_quoted, value[1:-1].split(',')))}]"
    return f"{key}={_quoted(value)}"


def _quoted(text: str) -> str:
    from hydra.core.override_parser.types import Quote, QuotedString

    return QuotedString(escape_interpolations(unquote(text.strip())), Quote.single).with_quotes()


def _within(override: str, sections: Collection[str]) -> bool:
    key = key_of(override)
    return any(key == name or key.startswith(f"{name}.") for name in sections)
