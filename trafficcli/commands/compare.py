"""`traffic compare`."""

import logging
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, PositiveInt
from tqdm import tqdm

from trafficcli.commands.arguments import Arguments, key_of
from trafficcli.commands.config import compose
from trafficcli.commands.outcome import print_places
from trafficcli.commands.parents import open_runs, parallel_of, recall, remembered
from trafficcli.errors import TrainingError, UserError
from trafficcli.reporting.terminal import print_facts, print_table
from trafficcli.runs.children import Child, load_run
from trafficcli.runs.compare import (
    CompareSettings,
    Contenders,
    check_comparable,
    group_by_settings,
    write_comparison,
)
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.spec import Config, Spec
from trafficcli.runs.tracking import Tracking, flatten, tracked
from trafficcli.settings import Settings, parse

log = logging.getLogger(__name__)


class _Lineup(Settings):
    """models: each a config's name, then any overrides; a mapping gives them labels."""

    models: list[str] | dict[str, str] | None
    seeds: PositiveInt | Annotated[list[NonNegativeInt], Field(min_length=1)]
    compare: CompareSettings
    mlflow: Tracking


def run(words: Sequence[str]) -> None:
    arguments, folder = recall(Arguments.parse(words, ("output", "resume", "runs")), "compare")
    shared = replace(arguments, overrides=[w for w in arguments.overrides if not _for_model(w)])
    base = compose(shared)
    lineup = parse(_Lineup, {key: base[key] for key in _Lineup.model_fields})
    if arguments.print_config:
        print(to_yaml(base), end="")
        return
    if bool(lineup.models) == ("runs" in arguments.options):
        raise UserError("Give models=[gru_kf,gbdt] to train them, or runs=[DIR,DIR] to read runs.")

    if lineup.models:
        configs = _configs(lineup, arguments, shared, base["seed"])
        parallel, job = parallel_of(base), load_run(next(iter(configs.values())))
        # With task.target=auto, models could otherwise each choose their own.
        for config in filter(lambda config: "task" in config, configs.values()):
            config["task"] = config["task"] | {"target": job.spec.task.target}
        folder = folder or job.create_folder(
            arguments.path("output"),
            "compare",
            base,
            model="models",
            arguments=remembered(arguments),
        )
        print_facts(job.facts)
    else:
        arguments.allow_only(("compare", "mlflow"), "existing runs have fixed it.")
        runs = open_runs(arguments.options["runs"])
        check_comparable(runs)
        about = {key: runs[0].record[key] for key in ("dataset", "simulated")}
        config = {"runs": [str(run.path) for run in runs], "compare": base["compare"]}
        folder = folder or RunFolder.create(
            arguments.path("output"),
            "compare",
            config,
            command="compare",
            model="runs",
            arguments=remembered(arguments),
            **about,
        )

    with tracked(folder, lineup.mlflow) as tracker:
        if lineup.models:
            children = [
                Child(
                    folder.children.resolve() / _folder_name(labels, index),
                    config,
                    labels,
                    tracker.run_id,
                )
                for index, ((name, seed), config) in enumerate(configs.items())
                for labels in [{"model": name, "seed": seed}]
            ]
            waiting = [child for child in children if not child.ended]
            finished = parallel.run(waiting, folder.path / "jobs")
            for child, outcome in tqdm(finished, "Runs", len(waiting), unit="run"):
                child.settle(outcome)
            contenders = _finished(children)
        else:
            contenders = group_by_settings(runs)
        tables = write_comparison(folder, contenders, lineup.compare, tracker)
    for table in tables:
        print_table(table)
    print_places(folder)


def _for_model(word: str) -> bool:
    return key_of(word).startswith("model.")


def _configs(
    lineup: _Lineup, arguments: Arguments, shared: Arguments, first_seed: int
) -> dict[tuple[str, int], Config]:
    """By label and seed. A `model.key` on the command line goes to each model that has it."""
    entries = (
        lineup.models if isinstance(lineup.models, dict) else {e: e for e in lineup.models or []}
    )
    seeds = (
        lineup.seeds
        if isinstance(lineup.seeds, list)
        else range(first_seed, first_seed + lineup.seeds)
    )
    unused = settings = [word for word in arguments.overrides if _for_model(word)]
    configs = {}
    for label, entry in entries.items():
        name, *own = shlex.split(entry) or [""]
        keys = flatten(compose(shared, [f"model={name}"]))
        fitting = [word for word in settings if key_of(word) in keys]
        unused = [word for word in unused if word not in fitting]
        config = compose(shared, [f"model={name}", *fitting, *own])
        if "report" not in map(key_of, arguments.overrides):
            config["report"] = False
        spec: Spec = Spec.of(config)
        for seed in seeds if spec.model.uses_seed else seeds[:1]:
            configs[label, seed] = config | {"seed": seed}
    if unused:
        raise UserError(f"None of the models has the setting {key_of(unused[0])}. Leave it out.")
    return configs


def _folder_name(labels: Mapping[str, Any], index: int) -> str:
    return f"{index:02}-" + re.sub(r"\W+", "_", labels["model"])[:60] + f"-seed{labels['seed']}"


def _finished(children: Sequence[Child]) -> Contenders:
    contenders: dict[str, list[RunFolder]] = {}
    for child in children:
        if child.ended:
            contenders.setdefault(child.labels["model"], []).append(RunFolder(child.path))
        else:
            log.warning("%s failed and is left out: %s", child.path.name, child.record.get("error"))
    if not contenders:
        raise TrainingError("Every run failed; the warnings above say why.")
    return contenders
