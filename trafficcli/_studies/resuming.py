"""What a sweep and a comparison share: a folder of child runs that can be resumed."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from trafficcli._config.request import Request, key_of
from trafficcli._config.sections import Sections
from trafficcli._studies.children import forget_data, require_same_data_as_children
from trafficcli.data.readers.files.sources import expand
from trafficcli.errors import UserError
from trafficcli.files import reading_saved, write_text
from trafficcli.plugins import PLUGINS, is_trusted
from trafficcli.runs.folder import RESUMABLE_COMMANDS, RunFolder, read_config, to_yaml
from trafficcli.runs.runner import BaseRun
from trafficcli.runs.spec import CIRCUMSTANCES, Config, in_circumstances, restored

# These say where and how far a study runs, not what it finds.
RESUMABLE = (*CIRCUMSTANCES, "sweep.trials")
# A study's copy of the file that `config=` named.
GIVEN_CONFIG = "given.yaml"
NAMED_CLASS = re.compile(r"(?:_target_|\bmodule)\s*[=:][\s'\"]*([\w.]*)")
INTERPOLATION = re.compile(r"(?<!\\)\$\{")
_ABSENT = object()


def recall(request: Request, command: str) -> tuple[Request, RunFolder | None]:
    """For a resumed study, the request that it was started with, and its folder."""
    forget_data()
    if request.resume is None:
        return request, None
    folder = folder_to_resume(request, command)
    saved = folder.record["arguments"]
    new_words = [word for word in request.overrides if word not in saved["overrides"]]
    added = replace(request, overrides=new_words)
    added.allow_only(RESUMABLE, f"it would change the {command} that is being resumed.")
    kept = [word for word in saved["overrides"] if key_of(word) not in added.keys]
    # The folder's word for where configs are is not enough to import code from there.
    if saved["config_dir"] and not request.config_dir:
        raise UserError(
            f"This {command} used your own configs. Add --config-dir {saved['config_dir']}."
        )
    refuse_stored_code((word for word in kept if word not in request.overrides), command)
    return replace(
        request,
        overrides=[*kept, *added.overrides],
        config_name=saved["config_name"],
        config_file=_config_file(request, folder),
    ), folder


def _config_file(request: Request, folder: RunFolder) -> Path | None:
    """The study's own copy, whatever has become of the original. Earlier formats kept none."""
    kept, named = folder.path / GIVEN_CONFIG, folder.record["arguments"]["options"].get("config")
    if not kept.exists():
        return request.config_file or (named and Path(named).expanduser())
    if request.config_file:
        with reading_saved(request.config_file):
            if read_config(request.config_file) != read_config(kept):
                raise UserError(
                    f"{request.config_file} is not the config that {folder.path} began with. "
                    "Leave out config=, or start a new study."
                )
    return kept


def keep_config_file(request: Request, folder: RunFolder) -> None:
    if request.config_file:
        write_text(folder.path / GIVEN_CONFIG, to_yaml(read_config(request.config_file)))


def require_same_study(job: BaseRun, folder: RunFolder) -> None:
    """Refuse to add runs to those that were made on other data. job: the study's first run."""
    job.require_same_data(folder)
    require_same_data_as_children(folder)


def remembered(request: Request, multirun: bool = False, **options: Any) -> dict[str, Any]:
    """For `run.json`: what `recall` needs."""
    if request.config_file:
        options["config"] = str(request.config_file.resolve())
    return {
        "overrides": list(request.overrides),
        "options": options,
        "config_dir": request.config_dir and str(request.config_dir.resolve()),
        "config_name": request.config_name,
        "multirun": multirun,
    }


def refuse_stored_code(words: Iterable[str], command: str) -> None:
    """What only the folder says may neither choose an import nor read the environment."""
    for word in words:
        if INTERPOLATION.search(word):
            raise UserError(f"This {command} set an interpolation. Repeat {word} with resume=.")
        for name in itertools.filterfalse(is_trusted, NAMED_CLASS.findall(word)):
            package = name.partition(".")[0]
            raise UserError(
                f"This {command} needs the class {name}. If you trust it, set "
                f"{PLUGINS}={package}, or call trafficcli.trust('{package}')."
            )


def as_begun(config: Config, stored: Config, stored_today: Config) -> Config:
    """`config`, as it would have been composed when `stored` was.

    Defaults, config files and the place of the data may all have changed since a study began.
    stored_today: what composing `stored` gives now. Where `config` agrees with that, the stored
    value holds.
    """
    merged = _merged(config, stored_today | restored(stored, Sections), stored_today)
    return in_circumstances(merged, config)


def _merged(value: Any, stored: Any, stored_today: Any) -> Any:
    if value == stored_today:
        return stored
    sections = all(isinstance(version, Mapping) for version in (value, stored, stored_today))
    if not sections or value.get("_target_") != stored_today.get("_target_"):
        return value
    merged = {
        key: _merged(*(version.get(key, _ABSENT) for version in (value, stored, stored_today)))
        for key in {**stored, **value}
    }
    return {key: result for key, result in merged.items() if result is not _ABSENT}


def open_runs(patterns: Sequence[str]) -> list[RunFolder]:
    """The finished runs in these folders or globs. A study stands for its children."""
    runs: dict[Path, RunFolder] = {}
    for pattern in patterns:
        for path in expand(pattern) or [Path(pattern)]:
            folder = RunFolder.open(path)
            finished = [run for run in folder.started if run.record["status"] == "finished"]
            for run in finished or [folder]:
                if not run.require_finished().forecasts.exists():
                    raise UserError(f"{run.path} holds no forecasts. Name runs of `traffic train`.")
                runs[run.path.resolve()] = run
    if not runs:
        raise UserError("runs= names no folder. Write runs=[DIR,DIR].")
    return list(runs.values())


def folder_to_resume(request: Request, command: str) -> RunFolder:
    assert request.resume is not None
    folder = RunFolder.open(request.resume)
    if (maker := folder.record["command"]) != command:
        advice = "Use that command." if maker in RESUMABLE_COMMANDS else folder.how_to_go_on
        raise UserError(f"{folder.path} was made by `traffic {maker}`. {advice}")
    if request.output and request.output.resolve() != folder.path.resolve():
        raise UserError("A resumed run stays in its folder. Leave out output=.")
    return folder
