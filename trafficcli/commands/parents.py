"""What `sweep` and `compare` share: a folder of child runs that can be resumed."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from trafficcli.commands.arguments import Arguments, key_of, unquote
from trafficcli.data.readers.sources import expand
from trafficcli.errors import UserError
from trafficcli.runs.base import BaseRun
from trafficcli.runs.children import forget_data, load_run
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.parallel import Parallel
from trafficcli.runs.spec import Config
from trafficcli.settings import parse

RESUMABLE = ("jobs", "launcher", "device", "sweep.trials")


def recall(arguments: Arguments, command: str) -> tuple[Arguments, RunFolder | None]:
    """With `resume=`, the folder and the arguments that it was started with."""
    forget_data()
    path = arguments.path("resume")
    if path is None:
        return arguments, None
    folder = RunFolder.open(path)
    if (maker := folder.record["command"]) != command:
        raise UserError(f"{path} was made by `traffic {maker}`. Use that command.")
    saved = folder.record["arguments"]
    added = replace(
        arguments, overrides=[w for w in arguments.overrides if w not in saved["overrides"]]
    )
    added.allow_only(RESUMABLE, f"it would change the {command} that is being resumed.")
    changed = set(map(key_of, added.overrides))
    kept = [word for word in saved["overrides"] if key_of(word) not in changed]
    # The folder's word for where configs are is not enough to import code from there.
    if saved["config_dir"] and not arguments.config_dir:
        raise UserError(
            f"This {command} used your own configs. Add --config-dir {saved['config_dir']}."
        )
    if any(
        "_target_" in word or "${" in word.replace("\\${", "")
        for word in kept
        if word not in arguments.overrides
    ):
        raise UserError(
            f"This {command} set a class or an interpolation. Repeat its whole command with "
            "resume=."
        )
    options = {**saved["options"], **arguments.options}
    overrides = [*kept, *added.overrides]
    return replace(
        arguments,
        options=options,
        overrides=overrides,
        config_name=saved["config_name"],
        multirun=saved["multirun"],
    ), folder


def remembered(arguments: Arguments) -> dict[str, Any]:
    directory = arguments.config_dir
    options = {key: value for key, value in arguments.options.items() if key in ("config", "runs")}
    return {
        "overrides": arguments.overrides,
        "options": options,
        "config_dir": directory and str(directory.resolve()),
        "config_name": arguments.config_name,
        "multirun": arguments.multirun,
    }


def parallel_of(config: Config) -> Parallel:
    parallel = parse(Parallel, {key: config[key] for key in Parallel.model_fields if key in config})
    parallel.check()
    return parallel


def first_sound(configs: Sequence[Config]) -> BaseRun:
    """The first run that loads. If none does, the mistake is the user's, not one trial's."""
    errors = []
    for config in configs:
        try:
            return load_run(config)
        except UserError as error:
            errors.append(error)
    raise errors[0]


def open_runs(listed: str) -> list[RunFolder]:
    """Folders or globs, in brackets and with commas between. A parent stands for its children."""
    runs: dict[Path, RunFolder] = {}
    for item in re.findall(
        r"""(?:'[^']*'|"[^"]*"|[^,])+""", listed.removeprefix("[").removesuffix("]")
    ):
        pattern = unquote(item.strip())
        for path in expand(pattern) or [Path(pattern)]:
            folder = RunFolder.open(path)
            inside = [
                RunFolder(record.parent) for record in sorted(folder.children.glob("*/run.json"))
            ]
            for run in [run for run in inside if run.record["status"] == "finished"] or [folder]:
                if not run.require_finished().forecasts.exists():
                    raise UserError(f"{run.path} holds no forecasts. Name runs of `traffic train`.")
                runs[run.path.resolve()] = run
    if not runs:
        raise UserError("runs= names no folder. Write runs=[DIR,DIR].")
    return list(runs.values())
