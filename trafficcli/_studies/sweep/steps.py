"""Trying many settings, and choosing on validation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from trafficcli._config.composing import compose
from trafficcli._config.hydra_calls import parse_override
from trafficcli._config.overrides import GROUPS, as_override
from trafficcli._config.request import Request, key_of
from trafficcli._config.sections import parallel_of
from trafficcli._config.study_settings import SweepSettings
from trafficcli._config.unused_settings import note_unused_settings
from trafficcli._studies.children import load_run
from trafficcli._studies.resuming import (
    as_begun,
    keep_config_file,
    recall,
    refuse_stored_code,
    remembered,
    require_same_study,
)
from trafficcli._studies.sweep.page import sweep_page
from trafficcli._studies.sweep.plots import trials_table
from trafficcli._studies.sweep.result import SweepResult
from trafficcli._studies.sweep.search import Parameters, Space, Span
from trafficcli._studies.sweep.spaces import corners, space_of, words_for
from trafficcli._studies.sweep.trials import Sweep
from trafficcli.errors import UserError
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.tracking import tracked
from trafficcli.runs.reports import publish
from trafficcli.runs.runner import BaseRun
from trafficcli.runs.spec import Config, Spec
from trafficcli.settings import parse


@dataclass(frozen=True)
class _Plan:
    """fixed: the request less its `swept` words. base: the study's config, and `today` composed."""

    fixed: Request
    swept: list[str]
    space: Space
    settings: SweepSettings
    base: Config
    today: Config

    @classmethod
    def of(cls, request: Request, folder: RunFolder | None) -> Self:
        swept = [word for word in request.overrides if parse_override(word).is_sweep_override()]
        fixed = replace(request, overrides=[w for w in request.overrides if w not in swept])
        # Keys such as model.eta exist only once a model is chosen, even if that is swept too.
        first = corners(space_of(swept, request.config_dir))[0]
        base = today = compose(fixed, words_for(first, swept))
        if folder:
            base = as_begun(today, folder.config, today)
            if "sweep.trials" in request.keys:
                base["sweep"]["trials"] = today["sweep"]["trials"]
        settings = parse(SweepSettings, base["sweep"], "sweep")
        listed = [f"{k}={values}" for k, values in settings.params.items() if k not in request.keys]
        if base["sweep"]["params"] != today["sweep"]["params"]:
            refuse_stored_code(listed, "sweep")
        swept = [*listed, *swept]
        return cls(fixed, swept, space_of(swept, request.config_dir), settings, base, today)

    def composed(self, parameters: Parameters) -> Config:
        return compose(self.fixed, words_for(parameters, self.swept))


class _Trials:
    """The config of each trial, with the values that held when the sweep began."""

    def __init__(self, plan: _Plan, folder: RunFolder | None, reports: bool) -> None:
        self.plan, self.folder, self.reports = plan, folder, reports
        self.groups = [key for key in plan.space if key in GROUPS]
        started = folder.started if folder else []
        self.siblings = {self._configs_named(run.record["labels"]): run for run in started}

    def __call__(self, parameters: Parameters) -> Config:
        config = self.plan.composed(parameters)
        if sibling := self.siblings.get(self._configs_named(parameters)):
            config = as_begun(config, sibling.config, self.plan.composed(sibling.record["labels"]))
        elif self.folder:
            config = as_begun(config, self.folder.config, self.plan.today)
        return config if self.reports else config | {"report": False}

    def _configs_named(self, parameters: Parameters) -> tuple[str, ...]:
        return tuple(parameters[key] for key in self.groups)


def sweep_config(request: Request) -> Config:
    return _Plan.of(*recall(request, "sweep")).base


def sweep(request: Request, multirun: bool = False) -> SweepResult:
    """multirun: as Hydra's users expect, each trial gets a report, and one trial is enough."""
    request, folder = recall(request, "sweep")
    multirun = folder.record["arguments"]["multirun"] if folder else multirun
    plan = _Plan.of(request, folder)
    if not plan.space and not multirun:
        raise UserError(
            "There is nothing to sweep. Give several values, as in model.eta=1000,4000 or "
            "'model.dropout=interval(0,0.5)', or a study such as sweep=lambda."
        )
    reports, parallel = multirun or "report" in request.keys, parallel_of(plan.base)
    samples = list(map(_Trials(plan, folder, reports), corners(plan.space)))
    job = _first_sound(samples)
    note_unused_settings(_valid_specs(samples), request, plan.space)
    if folder:
        _require_same_plan(plan, folder)
        require_same_study(job, folder)
    else:
        arguments = remembered(request, multirun)
        folder = job.create_folder(request.output, "sweep", plan.base, arguments=arguments)
        keep_config_file(request, folder)
    request.announce({"Sweep": " ".join(plan.swept) or "one run", **job.facts})

    keys, settings = list(plan.space), plan.settings
    study = Sweep(folder, settings, plan.space, _Trials(plan, folder, reports), job.spec.seed)
    with folder.locked():
        _record_trials(folder, settings.trials)
        with tracked(folder, job.spec.mlflow) as tracker:
            trials = study.run(parallel, tracker, request.progress)
            obstacle = folder.record.get("no_winner")
            findings = {} if obstacle else _wave_speed(job, trials, settings)
            publish(folder, sweep_page(folder, job, trials, keys, settings, findings))
    best = trials_table(
        trials, keys, settings.metric, most=10, show=settings.show, ranked=not obstacle
    )
    return SweepResult(folder.path, [best], trials, findings)


def _require_same_plan(plan: _Plan, folder: RunFolder) -> None:
    has_span = any(isinstance(values, Span) for values in plan.space.values())
    was_grid = not has_span and folder.config["sweep"].get("trials") is None
    if was_grid and plan.settings.trials is not None:
        raise UserError(
            f"The sweep in {folder.path} is a grid, and sweep.trials would make it a search. "
            "Leave it out, or start a new sweep."
        )


def _record_trials(folder: RunFolder, trials: int | None) -> None:
    """An extended search keeps its new length when it is resumed again."""
    config, arguments = folder.config, folder.record["arguments"]
    if config["sweep"].get("trials") != trials:
        words = [word for word in arguments["overrides"] if key_of(word) != "sweep.trials"]
        words.append(as_override("sweep.trials", trials))
        folder.update(arguments=arguments | {"overrides": words})
        folder.save_config(config | {"sweep": config["sweep"] | {"trials": trials}})


def _first_sound(configs: Sequence[Config]) -> BaseRun:
    """The first run that loads. If none does, the mistake is the user's, not one trial's."""
    errors = []
    for config in configs:
        try:
            return load_run(config)
        except UserError as error:
            errors.append(error)
    raise errors[0]


def _valid_specs(configs: Sequence[Config]) -> list[Spec]:
    specs: list[Spec] = []
    for config in configs:
        with suppress(UserError):
            specs.append(Spec.of(config))
    return specs


def _wave_speed(job: BaseRun, trials: pd.DataFrame, settings: SweepSettings) -> dict[str, str]:
    """The speed of a wave that crosses the best receptive field in one step."""
    if settings.hops not in trials:
        return {}
    hops = trials[settings.hops][trials[settings.metric].idxmin()]
    speed = job.wave_speed(hops)
    return {"Wave speed": f"{settings.hops}={hops} is best, which implies {speed}"} if speed else {}
