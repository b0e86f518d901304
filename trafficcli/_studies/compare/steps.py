"""Ranking models that are trained for the purpose, or runs that exist."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from trafficcli._config.composing import compose
from trafficcli._config.overrides import split_list
from trafficcli._config.request import Request, key_of
from trafficcli._config.sections import Sections, parallel_of, sections_of
from trafficcli._config.unused_settings import note_unused_settings
from trafficcli._studies import resuming
from trafficcli._studies.children import Child, load_run, run_children
from trafficcli._studies.compare import ranking
from trafficcli._studies.compare.result import Comparison
from trafficcli.errors import TrainingError, UserError
from trafficcli.notices import notify
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.kinds import kind_of
from trafficcli.runs.kinds.base import Contenders
from trafficcli.runs.mirror.content import flatten
from trafficcli.runs.mirror.tracking import tracked
from trafficcli.runs.spec import Config, Spec, in_circumstances, restored

Lineup = list[str] | dict[str, str]


def comparison_config(request: Request) -> Config:
    request, folder = resuming.recall(request, "compare")
    today = compose(_without_model_keys(request))
    return resuming.as_begun(today, folder.config, today) if folder else today


def compare(
    request: Request, runs: Sequence[str] | None = None, models: Lineup | None = None
) -> Comparison:
    """runs: folders or globs. models: in place of the config's `models`."""
    request, folder = resuming.recall(request, "compare")
    if folder and runs is None:
        listed = folder.record["arguments"]["options"].get("runs")
        # Format 1 kept them as they were typed.
        runs = split_list(listed) if isinstance(listed, str) else listed
    today = compose(_without_model_keys(request)) | ({"models": models} if models else {})
    base = resuming.as_begun(today, folder.config, today) if folder else today
    if models and models != base["models"]:
        raise UserError("models= would change the comparison that is being resumed. Leave it out.")
    if bool(base["models"]) == (runs is not None):
        raise UserError("Give models=[gru_kf,gbdt] to train them, or runs=[DIR,DIR] to read runs.")
    if runs is not None:
        return _compare_runs(request, folder, base, runs)
    if base["models"] != today["models"]:
        resuming.refuse_stored_code(_entries(sections_of(base)).values(), "compare")
    return _train_and_compare(request, folder, base, today)


def _compare_runs(
    request: Request, folder: RunFolder | None, base: Config, patterns: Sequence[str]
) -> Comparison:
    allowed = ("compare", "mlflow", "report", "plot_format")
    request.allow_only(allowed, "existing runs have fixed it.")
    settings, runs = sections_of(base), resuming.open_runs(patterns)
    ranking.check_comparable(runs)
    if folder is None:
        config: Config = {"runs": [str(run.path) for run in runs]}
        config |= {key: base[key] for key in ("compare", "mlflow")}
        config |= {"report": settings.report, "plot_format": settings.plot_format}
        about = {"model": "runs", "arguments": resuming.remembered(request, runs=list(patterns))}
        about |= {key: runs[0].record[key] for key in ("dataset", "simulated")}
        folder = RunFolder.create(request.output, "compare", config, command="compare", **about)
    with tracked(folder, settings.mlflow) as tracker:
        contenders = ranking.group_by_settings(runs)
        tables = ranking.write_comparison(folder, contenders, settings.compare, tracker)
    return Comparison(folder.path, tables, [run.path for run in runs])


def _train_and_compare(
    request: Request, folder: RunFolder | None, base: Config, today: Config
) -> Comparison:
    """base: the study's config. today: what composing it gives now."""
    settings, parallel = sections_of(base), parallel_of(base)
    configs = _configs(settings, request)
    if folder:
        configs = _as_stored(configs, folder, today)
    job = load_run(next(iter(configs.values())))
    kind_of(job.spec).check_comparison(job, settings.compare.groups, settings.compare)
    if folder:
        resuming.require_same_study(job, folder)
    else:
        about = {"model": "models", "arguments": resuming.remembered(request)}
        folder = job.create_folder(request.output, "compare", base, **about)
        configs = _as_stored(configs, folder, today)
    # With task.target=auto, models could otherwise each choose their own.
    for config in filter(lambda config: "task" in config, configs.values()):
        config["task"] = config["task"] | {"target": job.spec.task.target}
    request.announce(job.facts)

    with tracked(folder, settings.mlflow) as tracker:
        children = [
            Child(path, config | {"seed": seed}, {"model": label, "seed": seed}, tracker.run_id)
            for index, (label, config, seed) in enumerate(_with_seeds(configs, settings))
            for path in [_child_path(folder, index, label, seed)]
        ]
        run_children(folder, children, parallel, "run", request.progress)
        tables = ranking.write_comparison(folder, _finished(children), settings.compare, tracker)
    return Comparison(folder.path, tables, [child.path for child in children if child.ended])


def _is_model_key(word: str) -> bool:
    return key_of(word).startswith("model.")


def _fits(word: str, config: Config) -> bool:
    """Whether the model has the key, or a mapping such as `arguments` to which it can be added."""
    key, known = key_of(word), flatten(config)
    section = key.rpartition(".")[0]
    in_mapping = section != "model" and any(f"{k}.".startswith(f"{section}.") for k in known)
    return key in known or in_mapping


def _without_model_keys(request: Request) -> Request:
    return replace(request, overrides=[w for w in request.overrides if not _is_model_key(w)])


def _entries(settings: Sections) -> dict[str, str]:
    """By label: a config's name, then any overrides."""
    models = settings.models or []
    return models if isinstance(models, dict) else {entry: entry for entry in models}


def _configs(settings: Sections, request: Request) -> dict[str, Config]:
    """By label. A `model.key` of the request goes to each model that has it."""
    shared, configs = _without_model_keys(request), {}
    specs: list[Spec] = []
    unused = model_words = list(filter(_is_model_key, request.overrides))
    for label, entry in _entries(settings).items():
        name, *entry_words = shlex.split(entry) or [""]
        config = compose(shared, [f"model={name}", *entry_words])
        if fitting := [word for word in model_words if _fits(word, config)]:
            config = compose(shared, [f"model={name}", *fitting, *entry_words])
        unused = [word for word in unused if word not in fitting]
        specs.append(Spec.of(config))
        note_unused_settings(specs[-1:], Request(entry_words))
        configs[label] = config if "report" in request.keys else config | {"report": False}
    if unused:
        raise UserError(f"None of the models has the setting {key_of(unused[0])}. Leave it out.")
    note_unused_settings(specs, request)
    return configs


def _as_stored(configs: dict[str, Config], folder: RunFolder, today: Config) -> dict[str, Config]:
    """A model that has been started keeps its config, for all its seeds."""
    started = {run.record["labels"]["model"]: run for run in folder.started}
    return {
        label: in_circumstances(restored(started[label].config), config)
        if label in started
        else resuming.as_begun(config, folder.config, today)
        for label, config in configs.items()
    }


def _with_seeds(configs: dict[str, Config], settings: Sections) -> list[tuple[str, Config, int]]:
    first, seeds = settings.seed, settings.seeds
    chosen = seeds if isinstance(seeds, list) else list(range(first, first + seeds))
    return [
        (label, config, seed)
        for label, config in configs.items()
        for seed in chosen[: None if Spec.of(config).model.uses_seed else 1]
    ]


def _child_path(folder: RunFolder, index: int, label: str, seed: int) -> Path:
    name = re.sub(r"\W+", "_", label)[:60]
    return folder.children.resolve() / f"{index:02}-{name}-seed{seed}"


def _finished(children: Sequence[Child]) -> Contenders:
    contenders: dict[str, list[RunFolder]] = {}
    for child in children:
        if child.ended:
            contenders.setdefault(child.labels["model"], []).append(RunFolder(child.path))
        else:
            cause = child.record.get("error")
            notify("run_failed", f"{child.path.name} failed and is left out: {cause}")
    if not contenders:
        raise TrainingError("Every run failed; the warnings above say why.")
    return contenders
