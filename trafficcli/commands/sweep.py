"""`traffic sweep`, and `traffic train --multirun`."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from hydra.core.override_parser.types import Glob, IntervalSweep, RangeSweep

from trafficcli.commands.arguments import Arguments, as_override, key_of
from trafficcli.commands.config import choices, compose, parse_override
from trafficcli.commands.outcome import print_places
from trafficcli.commands.parents import first_sound, parallel_of, recall, remembered
from trafficcli.errors import UserError
from trafficcli.reporting.page import write_report
from trafficcli.reporting.sweep_report import sweep_plots, trials_table
from trafficcli.reporting.terminal import print_facts, print_table
from trafficcli.runs.base import BaseRun
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.pipeline import Run
from trafficcli.runs.search import Parameters, Space, Span
from trafficcli.runs.spec import Config
from trafficcli.runs.sweep import Sweep, SweepSettings
from trafficcli.runs.tracking import tracked
from trafficcli.settings import parse

MOST_TRIALS = 10_000


def run(words: Sequence[str]) -> None:
    arguments, folder = recall(Arguments.parse(words, ("output", "resume", "config")), "sweep")
    swept = [word for word in arguments.overrides if parse_override(word).is_sweep_override()]
    fixed = replace(arguments, overrides=[w for w in arguments.overrides if w not in swept])
    # Keys such as model.eta exist only once a model is chosen, even if that is swept too.
    space = _space(swept, arguments)
    base = compose(fixed, _words(_corners(space)[0], swept))
    settings = parse(SweepSettings, base.get("sweep", {}), "sweep")
    given = set(map(key_of, arguments.overrides))
    swept[:0] = [f"{key}={values}" for key, values in settings.params.items() if key not in given]
    space = _space(swept, arguments)
    if not space and not arguments.multirun:
        raise UserError(
            "There is nothing to sweep. Give several values, as in model.eta=1000,4000 or "
            "'model.dropout=interval(0,0.5)', or a study such as sweep=lambda."
        )
    if arguments.print_config:
        print(to_yaml(base), end="")
        return

    def config_of(parameters: Parameters) -> Config:
        config = compose(fixed, _words(parameters, swept))
        # Hydra's users expect each job to be a whole run; a sweep's trials need no pages.
        return config if arguments.multirun or "report" in given else config | {"report": False}

    parallel = parallel_of(base)
    job = first_sound([config_of(corner) for corner in _corners(space)])
    folder = folder or job.create_folder(
        arguments.path("output"), "sweep", config=base, arguments=remembered(arguments)
    )
    print_facts({"Sweep": " ".join(swept) or "one run", **job.facts})
    with tracked(folder, job.spec.mlflow) as tracker:
        trials = Sweep(folder, settings, space, config_of, job.spec.seed).run(parallel, tracker)
        facts = _wave_speed(job, trials, settings)
        _report(folder, job, trials, list(space), settings.metric, facts)
    print_table(trials_table(trials, list(space), settings.metric, most=10))
    if facts:
        print_facts(facts)
    print(f"Train the best with: traffic train config={folder.path / 'best.yaml'}")
    print_places(folder)


def _space(swept: Sequence[str], arguments: Arguments) -> Space:
    space: dict[str, list[Any] | Span] = {}
    for word in swept:
        override, key = parse_override(word), key_of(word)
        value = override.value()
        if isinstance(value, IntervalSweep):
            start, end, log = float(value.start or 0), float(value.end or 0), "log" in value.tags
            if start >= end or (log and start <= 0):
                raise UserError(f"{word} must rise, and be above zero on a log scale. Correct it.")
            space[key] = Span(start, end, log, whole=isinstance(value.start, int))
        elif isinstance(value, Glob):
            space[key] = value.filter(list(choices(key, arguments.config_dir)))
        elif override.is_sweep_override():
            values: Any = itertools.islice(override.sweep_iterator(), MOST_TRIALS + 1)
            ranged = isinstance(value, RangeSweep)
            space[key] = [round(v, 12) if ranged else getattr(v, "text", v) for v in values]
        else:
            space[key] = [value]
    size = pd.Series([len(v) for v in space.values() if isinstance(v, list)], dtype=float).prod()
    if not 0 < size <= MOST_TRIALS:
        raise UserError(
            f"The grid must have 1 to {MOST_TRIALS:,} points. Change its lists and ranges."
        )
    return space


def _corners(space: Space) -> list[Parameters]:
    """The first, middle and last value of every parameter: enough to tell a mistake."""

    def pick(values: list[Any] | Span, position: int) -> Any:
        if isinstance(values, list):
            return values[position * (len(values) - 1) // 2]
        value = values.low + position * (values.high - values.low) / 2
        return int(value) if values.whole else value

    return [{key: pick(values, position) for key, values in space.items()} for position in range(3)]


def _words(parameters: Parameters, swept: Sequence[str]) -> list[str]:
    """Overrides for the parameters, each with the + that the user gave it."""
    spelled = {key_of(word): word.partition("=")[0] for word in swept}
    return [as_override(spelled[key], value) for key, value in parameters.items()]


def _report(
    folder: RunFolder,
    job: BaseRun,
    trials: pd.DataFrame,
    keys: list[str],
    metric: str,
    more: dict[str, str],
) -> None:
    data = "several data sets" if "dataset" in keys else job.data_label
    unit, level = job.unit, job.spec.task.level
    exhibits = [*sweep_plots(trials, keys, metric, unit, level), trials_table(trials, keys, metric)]
    title = f"Sweep of {', '.join(keys)} on {data}"
    facts = {"Model": "several" if "model" in keys else job.spec.model.name, **job.facts, **more}
    write_report(folder.path, title, facts, exhibits, to_yaml(folder.config), data)


def _wave_speed(job: BaseRun, trials: pd.DataFrame, settings: SweepSettings) -> dict[str, str]:
    """The speed of a wave that crosses the best receptive field in one step (Li, eq. 2.12)."""
    if settings.hops not in trials or not isinstance(job, Run):
        return {}
    hops = trials[settings.hops][trials[settings.metric].idxmin()]
    km = pd.Series(job.panel.edge_lengths()).median()
    speed = hops * km / (job.panel.interval / pd.Timedelta("1h"))
    found = (
        f"{speed:.0f} km/h, with links of {km:.2g} km" if km > 0 else "unknown without link lengths"
    )
    return {"Wave speed": f"{settings.hops}={hops} is best, which implies {found}"}
