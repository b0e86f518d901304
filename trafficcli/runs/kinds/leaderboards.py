"""The leaderboard of each kind of data: its settings are checked, and its files written."""

import logging
from collections.abc import Mapping, Sequence

from trafficcli.errors import UserError, suggest
from trafficcli.evaluation.common_points import require_sensors
from trafficcli.evaluation.comparison import ComparedScores
from trafficcli.exhibits import Table
from trafficcli.files import write_text
from trafficcli.notices import notify
from trafficcli.reporting.plots import leaderboard
from trafficcli.reporting.text.export import save_table
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.kinds.leaderboard_pages import forecasts_page, paths_page, sensors_table
from trafficcli.runs.kinds.leaderboard_scores import first_run, score_forecasts, score_paths
from trafficcli.runs.kinds.settings import LeaderboardSettings
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.reports import publish

log = logging.getLogger(__name__)


def rank_forecasts(
    folder: RunFolder,
    contenders: Contenders,
    groups: Mapping[str, list[str]],
    tracker: Tracker,
    settings: LeaderboardSettings | None = None,
) -> list[Table]:
    """Of runs on detector data. groups: sets of sensors that are also scored apart."""
    settings = settings or LeaderboardSettings()
    layout = first_run(contenders).layout
    check_detector_settings(layout.sensors, groups, settings)
    result = score_forecasts(contenders, groups, settings)
    board, columns = result.leaderboard, settings.scores or leaderboard.USUAL_COLUMNS
    _say_what_is_missing(result, columns, settings)

    for name in ("leaderboard", "slices", "sensors", "tests"):
        save_table(getattr(result, name), folder.path / f"{name}.csv")
    table = _save_for_papers(folder, leaderboard.leaderboard_table(board, layout.unit, columns))
    rows, scores = board.to_dict("records"), ("mae", "rmse", "interval_score", "picp")
    tracker.log_summary({f"{row['model']}/{score}": row[score] for row in rows for score in scores})

    by_sensor = sensors_table(result, layout, settings)
    if _wants_report(folder):
        publish(folder, forecasts_page(contenders, result, settings, table, by_sensor))

    printed = [table]
    if len(grouped := result.slices[result.slices["slice"].isin(list(groups))]):
        printed.append(leaderboard.slices_table(grouped))
    if settings.hours and by_sensor.rows:
        printed.append(by_sensor)
    return printed


def rank_paths(
    folder: RunFolder,
    contenders: Contenders,
    groups: Mapping[str, list[str]],
    tracker: Tracker,
    settings: LeaderboardSettings | None = None,
) -> list[Table]:
    """Of runs on vehicle tracks, which have no sensors to group."""
    settings = settings or LeaderboardSettings()
    check_track_settings(settings)
    board = score_paths(contenders)
    save_table(board, folder.path / "leaderboard.csv")
    columns = settings.scores or leaderboard.USUAL_TRACK_COLUMNS
    table = _save_for_papers(folder, leaderboard.trajectory_leaderboard(board, columns))
    tracker.log_summary({f"{r.model}/{r.group}/miss_rate": r.miss_rate for r in board.itertuples()})
    if _wants_report(folder):
        publish(folder, paths_page(contenders, table))
    return [table]


def check_detector_settings(
    sensors: Sequence[str], groups: Mapping[str, list[str]], settings: LeaderboardSettings
) -> None:
    _require_columns(settings, leaderboard.DETECTOR_COLUMNS)
    require_sensors("compare.sensors", settings.sensors or (), sensors)
    for name, members in groups.items():
        require_sensors("compare.groups", members, sensors)
        if name in settings.hours:
            raise UserError(f"compare.groups and compare.hours both name '{name}'. Rename one.")


def check_track_settings(settings: LeaderboardSettings) -> None:
    _require_columns(settings, leaderboard.TRACK_COLUMNS)
    if settings.hours or settings.sensors or settings.congested_below:
        raise UserError(
            "compare.hours, compare.sensors and compare.congested_below are for detector data. "
            "Leave them out."
        )


def _require_columns(settings: LeaderboardSettings, known: Sequence[str]) -> None:
    for name in settings.scores or ():
        if name not in known:
            raise UserError(
                f"compare.scores names '{name}', which is no score of this data. "
                f"{suggest(name, known)}"
            )


def _say_what_is_missing(
    result: ComparedScores, columns: Sequence[str], settings: LeaderboardSettings
) -> None:
    if result.points_left_out:
        log.info("%d points that not every run has are left out.", result.points_left_out)
    if absent := [name for name in columns if name not in result.leaderboard]:
        text = f"{', '.join(absent)} can be compared only among runs with the same points."
        notify("unequal_points", f"{text} Give them one task.history.")
    for name in settings.hours:
        if name not in set(result.slices["slice"]):
            notify("empty_hours", f"compare.hours.{name} holds no point of the test period.")


def _save_for_papers(folder: RunFolder, table: Table) -> Table:
    write_text(folder.path / "leaderboard.md", leaderboard.as_markdown(table))
    write_text(folder.path / "leaderboard.tex", leaderboard.as_latex(table))
    return table


def _wants_report(folder: RunFolder) -> bool:
    """Where a comparison trains its runs, `report` is about theirs, and its own is always made."""
    config = folder.config
    return config.get("report", True) or "runs" not in config
