"""Writing Python values as words in Hydra's override grammar."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from trafficcli._config.request import key_of
from trafficcli.errors import UserError
from trafficcli.files import names_files

GROUPS = ("model", "dataset", "training", "sweep", "experiment", "launcher")
PATH_KEYS = re.compile(r"init|dataset\.(path|rain|graph|graph_ids|map)")
# The values of these are names and paths, which the user should not have to quote for Hydra.
TEXT_KEYS = re.compile(
    r"init|dataset\.(path|truth|rain|graph|graph_ids|holidays|sheet|decimal|name"
    r"|(columns|units)\.\w+)"
)
# These list ids and names, which must not become numbers: 12_1 is not 121.
_TEXT_LISTS = re.compile(
    r"(dataset|dataset\.route|compare)\.sensors|compare\.groups\.\w+"
    r"|dataset\.(only|add_up|across|group|known_ahead|exclude|columns\.\w+)"
)
# Hydra would read these as something other than text.
RESERVED = ("null", "true", "false", "inf", "nan")


def as_override(key: str, value: Any) -> str:
    """The word that sets `key` to `value`."""
    return f"{key}={spelled_for(key, value)}"


def spelled_for(key: str, value: Any) -> str:
    if key_of(key) == "dataset.holidays" and isinstance(value, list | tuple):
        return f"[{','.join(spelled_for(key, item) for item in value)}]"
    if isinstance(value, str | os.PathLike):
        if key_of(key) in GROUPS:
            return str(value)
        is_calendar = key_of(key) == "dataset.holidays" and Path(value).expanduser().is_file()
        is_reference = key_of(key) == "dataset.truth" and names_files(os.fspath(value))
        if PATH_KEYS.fullmatch(key_of(key)) or is_calendar or is_reference:
            # Absolute, so that the saved config works from any folder.
            value = Path(value).expanduser().absolute()
    return _spelled(value)


def with_text_quoted(word: str) -> str:
    """A typed override, with its value or each item of its list quoted where that is text."""
    key, _, value = word.partition("=")
    is_one_list = re.fullmatch(r"""\[('[^']*'|"[^"]*"|[^]])+]""", value) and "${" not in value
    if is_one_list and key_of(key) == "dataset.holidays":
        return as_override(key, split_list(value))
    if is_one_list and _TEXT_LISTS.fullmatch(key_of(key)):
        return f"{key}=[{','.join(map(quoted, split_list(value)))}]"
    if not TEXT_KEYS.fullmatch(key_of(key)) or value in ("null", ""):
        return word
    if PATH_KEYS.fullmatch(key_of(key)) or key_of(key) in ("dataset.holidays", "dataset.truth"):
        return as_override(key, unquote(value))
    return f"{key}={quoted(unquote(value.strip()))}"


def with_ids_quoted(word: str) -> str:
    """As `with_text_quoted`, for a word from Python, whose other values are in Hydra's grammar."""
    is_list = _TEXT_LISTS.fullmatch(key_of(word)) and word.endswith("]") and "\\" not in word
    return with_text_quoted(word) if is_list else word


def as_overrides(settings: Mapping[str, Any]) -> Iterator[str]:
    """Words for dotted keys. A nested mapping is merged into its section, and may add to it."""
    for key, value in settings.items():
        if not isinstance(value, Mapping):
            yield as_override(key, value)
        elif all(re.fullmatch(r"[A-Za-z_]\w*", str(name), re.ASCII) for name in value):
            nested = {f"++{key_of(key)}.{name}": item for name, item in value.items()}
            yield from as_overrides(nested)
        else:
            yield as_override(f"++{key_of(key)}", value)


def file_overrides(path: str, keys: Collection[str]) -> list[str]:
    """Words that read a user's path. A `dataset` among the other `keys` is a config for it."""
    name = re.sub(r"[*?]|\.\w+$", "", Path(path).name) or Path(path).parent.resolve().name
    chosen = [] if "dataset" in keys else ["dataset=file"]
    return [*chosen, as_override("dataset.path", path), f"++dataset.name={quoted(name)}"]


def quoted(text: str) -> str:
    from hydra.core.override_parser.types import Quote, QuotedString

    return QuotedString(escape_interpolations(text), Quote.single).with_quotes()


def unquote(value: str) -> str:
    """Drop the quotes that Hydra's users are used to adding."""
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def split_list(listed: str) -> list[str]:
    """The items of `[a,'b, c']`, which need no quotes unless they hold a comma."""
    inside = listed.removeprefix("[").removesuffix("]")
    items = re.findall(r"""(?:'[^']*'|"[^"]*"|[^,])+""", inside)
    return [unquote(item.strip()) for item in items]


def escape_interpolations(text: str) -> str:
    """Keep OmegaConf from reading `${...}` in the text."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _spelled(value: Any) -> str:
    if hasattr(value, "tolist"):  # NumPy's and pandas' numbers and arrays
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float):
        return "null" if value is None else repr(value)
    if isinstance(value, str | os.PathLike | date | timedelta):
        text = str(value)
        plain = re.fullmatch(r"[A-Za-z_][\w/-]*", text, re.ASCII) and text.lower() not in RESERVED
        return text if plain else quoted(text)
    if isinstance(value, Mapping):
        names = (re.sub(r"[\\()\[\]{}:=, ]", r"\\\g<0>", str(name)) for name in value)
        items = zip(names, map(_spelled, value.values()), strict=True)
        return "{" + ",".join(f"{name}:{text}" for name, text in items) + "}"
    if isinstance(value, Collection):
        return f"[{','.join(map(_spelled, value))}]"
    raise UserError(
        f"A run cannot store a {type(value).__name__} as a setting. Give a number, text, or a "
        "list or mapping of those."
    )
