"""Telling users of a setting that they gave and that cannot act."""

from collections.abc import Collection, Sequence

import yaml

from trafficcli._config.composing import choices
from trafficcli._config.request import Request, is_within
from trafficcli.models.ensemble import single
from trafficcli.notices import notify
from trafficcli.runs.mirror.content import flatten
from trafficcli.runs.spec import Spec
from trafficcli.settings import CONF


def note_unused_settings(
    specs: Sequence[Spec], request: Request, more: Collection[str] = ()
) -> None:
    """Name each key of the request, and of `more`, that acts in none of the `specs`."""
    given = {*request.keys, *more, *(key for spec in specs for key in _own_keys(spec, request))}
    for key in sorted(given):
        having = [spec for spec in specs if key in flatten(spec.config)]
        reasons = [_why_idle(key, spec) for spec in having]
        if reasons and all(reasons):
            notify(
                "unused_setting", f"{key} has no effect on {having[0].model.name}: {reasons[0]}."
            )


def _why_idle(key: str, spec: Spec) -> str | None:
    return next(
        (why for section, why in _idle_keys(spec).items() if is_within(key, [section])), None
    )


def _idle_keys(spec: Spec) -> dict[str, str]:
    idle = {f"model.{key}": reason for key, reason in spec.model.idle_settings().items()}
    if not spec.model.uses_training:
        idle["training"] = "it has no network to train"
    if not single(spec.model).uses_seed:
        idle |= dict.fromkeys(["seed", "model.members"], "its fit has no randomness")
    return idle


def _own_keys(spec: Spec, request: Request) -> list[str]:
    """Those in the user's own config file for the model."""
    path = choices("model", request.config_dir).get(spec.model.name)
    if path is None or path.is_relative_to(CONF):
        return []
    content = yaml.safe_load(path.read_bytes()) or {}
    return list(flatten(content if "model" in content else {"model": content}))
