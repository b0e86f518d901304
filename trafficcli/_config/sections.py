"""The top level of a config: what decides a run, and what the commands above a run need."""

from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveInt

from trafficcli._config.study_settings import CompareSettings, SweepSettings
from trafficcli.evaluation.predictability import Predictability
from trafficcli.runs.parallel import Parallel
from trafficcli.runs.spec import Config, RunSections
from trafficcli.settings import parse


class Sections(Parallel, RunSections):
    sweep: SweepSettings = SweepSettings()
    """For `traffic sweep`."""
    models: list[str] | dict[str, str] | None = None
    """For `traffic compare`: configs, each with any overrides, or a map from labels to those."""
    seeds: PositiveInt | Annotated[list[NonNegativeInt], Field(min_length=1)] = 3
    """How many seeds to compare over, or a list; a model without randomness runs once."""
    folds: PositiveInt = 4
    """For `traffic backtest`: into how many stretches the test period is cut."""
    compare: CompareSettings = CompareSettings()
    predictability: Predictability = Predictability()
    """For `traffic predictability`."""


def sections_of(config: Config) -> Sections:
    return parse(Sections, {key: config[key] for key in Sections.model_fields if key in config})


def parallel_of(config: Config) -> Parallel:
    parallel = parse(Parallel, {key: config[key] for key in Parallel.model_fields if key in config})
    parallel.check()
    return parallel
