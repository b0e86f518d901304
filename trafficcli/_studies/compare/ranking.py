"""From finished run folders to a leaderboard."""

import json
from collections.abc import Sequence
from typing import Any

from trafficcli._config.study_settings import CompareSettings
from trafficcli._studies.children import adopt_notices
from trafficcli.errors import UserError
from trafficcli.exhibits import Table
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.spec import restored


def check_comparable(runs: Sequence[RunFolder]) -> None:
    def terms(run: RunFolder) -> dict[str, Any]:
        record, task = run.record, run.config.get("task", {})
        shared = {
            f"task.{key}": task.get(key) for key in ("target", "horizon", "level", "min_truth")
        }
        return {"data": record["data_hash"][:12], "split": record["periods"], **shared}

    expected = terms(runs[0])
    for run in runs[1:]:
        for name, value in terms(run).items():
            if value != expected[name]:
                raise UserError(
                    f"{runs[0].path} and {run.path} differ in their {name}: {expected[name]} and "
                    f"{value}. Scores compare only on the same data, split and task; train again."
                )


def group_by_settings(runs: Sequence[RunFolder]) -> Contenders:
    """Runs that differ in their seed alone are one contender."""
    groups: dict[str, list[RunFolder]] = {}
    for run in runs:
        config = restored(run.config)
        settings = [config.get(key) for key in ("model", "task", "training", "calibration")]
        groups.setdefault(json.dumps(settings, sort_keys=True), []).append(run)
    names = [group[0].record["model"] for group in groups.values()]
    return {
        name if names.count(name) == 1 else f"{name} ({group[0].path})": group
        for name, group in zip(names, groups.values(), strict=True)
    }


def write_comparison(
    folder: RunFolder, contenders: Contenders, settings: CompareSettings, tracker: Tracker
) -> list[Table]:
    """Write the tables and the report; return the tables that are worth printing."""
    runs = [run for seeds in contenders.values() for run in seeds]
    check_comparable(runs)
    adopt_notices(runs)
    return kind_of(runs[0]).compare(folder, contenders, settings.groups, tracker, settings)
