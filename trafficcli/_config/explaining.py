"""A config as YAML, with each key's meaning beside it."""

import ast
import inspect
import itertools
from collections.abc import Iterator, Mapping
from functools import cache
from textwrap import dedent, indent
from typing import Any

import yaml

from trafficcli._config.sections import Sections
from trafficcli.settings import Settings, class_named_in, section_class


def explained(config: Mapping[str, Any]) -> str:
    return "".join(_entries(config, Sections))


def _entries(values: Mapping[str, Any], kind: type[Settings] | None) -> Iterator[str]:
    meanings = _meanings(kind) if kind else {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            head = _as_yaml(key, None).removesuffix(" null\n")
            inner = _entries(value, section_class(kind, key) or class_named_in(value))
            rest = indent("".join(inner), "  ")
        else:
            head, _, rest = _as_yaml(key, value).partition("\n")
        # A comment within text that runs over several lines would become part of it.
        commented = key in meanings and not (isinstance(value, str) and rest)
        yield head + (f"  # {meanings[key]}" if commented else "") + "\n" + rest


def _as_yaml(key: str, value: Any) -> str:
    style = None if isinstance(value, list) else False
    return yaml.safe_dump({key: value}, default_flow_style=style, allow_unicode=True, width=10_000)


@cache
def _meanings(kind: type[Settings]) -> dict[str, str]:
    """The docstring under each field, its bases' included."""
    meanings = {}
    for base in reversed([base for base in kind.__mro__ if issubclass(base, Settings)]):
        try:
            (definition,) = ast.parse(dedent(inspect.getsource(base))).body
        except (OSError, TypeError):
            continue  # A class from a notebook has no source.
        for pair in itertools.pairwise(getattr(definition, "body", ())):
            match pair:
                case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    meanings[key] = " ".join(text.split())
    return meanings
