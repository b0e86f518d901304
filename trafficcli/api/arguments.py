"""From the arguments of a Python function to a request, as the command line would make it."""

import functools
import os
import tempfile
import zoneinfo
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow.parquet

from trafficcli._config.composing import choices
from trafficcli._config.overrides import as_override, as_overrides, file_overrides, with_ids_quoted
from trafficcli._config.request import Request, key_of
from trafficcli.data.datasets.files import FRAME_FILE
from trafficcli.data.readers.cells.sheets import as_arrow, in_pandas
from trafficcli.errors import UserError
from trafficcli.models.base import Model
from trafficcli.plugins import trust
from trafficcli.runs.isolation import isolated
from trafficcli.runs.results import PathLike

Data: TypeAlias = pd.DataFrame | pd.Series | PathLike
ModelChoice: TypeAlias = str | type | functools.partial | Model
Overrides: TypeAlias = Mapping[str, Any] | Sequence[str]

# The keys that have an argument of their own.
SHORTHANDS = {
    "target": "task.target",
    "history": "task.history",
    "horizon": "task.horizon",
    "level": "task.level",
    "quantiles": "task.quantiles",
    "refit": "refit",
    "init": "init",
    "folds": "folds",
    "seed": "seed",
    "seeds": "seeds",
    "trials": "sweep.trials",
    "jobs": "jobs",
    "device": "device",
}
PLACES = ("config_dir", "config_file", "output", "resume")


@contextmanager
def requesting(
    data: Data | None = None,
    model: ModelChoice | None = None,
    overrides: Overrides | None = None,
    progress: bool = True,
    more: Sequence[str] = (),
    **named: Any,
) -> Iterator[Request]:
    """The request, for as long as it is worked on. named: any of `SHORTHANDS` and `PLACES`."""
    data = in_pandas(data)
    given = {name: value for name, value in named.items() if value is not None}
    places: dict[str, Any] = {n: Path(given.pop(n)).expanduser() for n in PLACES if n in given}
    words = [*override_words(overrides), *more]
    if model is not None and "model" in map(key_of, words):
        raise UserError("The model is given twice. Leave out model=, or the key model.")
    words[:0] = model_words(model)
    for name, value in given.items():
        if SHORTHANDS[name] in map(key_of, words):
            raise UserError(f"{name}= and {SHORTHANDS[name]} say the same. Give one of them.")
        words.append(as_override(SHORTHANDS[name], value))
    if "resume" in places and isinstance(data, pd.DataFrame | pd.Series):
        raise UserError("A resumed run reads its own copy of the DataFrame. Leave out data.")

    with isolated(), ExitStack() as cleanup:
        keys = set(map(key_of, words))
        if isinstance(data, pd.DataFrame | pd.Series):
            scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
            words[:0] = [*file_overrides(_as_file(data, scratch), keys), "dataset.keep_copy=true"]
            if (zone := _time_zone(pd.DataFrame(data))) and "dataset.timezone" not in keys:
                words.append(as_override("dataset.timezone", zone))
        elif names_a_dataset(data, places.get("config_dir")):
            words.insert(0, f"dataset={data}")
        elif data is not None:
            words[:0] = file_overrides(path_of(data), keys)
        yield Request(words, progress=progress, **places)


def names_a_dataset(data: Any, config_dir: PathLike | None) -> bool:
    """Text that is a data set's name means that data set, even beside a folder of that name."""
    directory = Path(config_dir).expanduser() if config_dir else None
    return isinstance(data, str) and data in choices("dataset", directory)


def path_of(data: Any) -> str:
    if not isinstance(data, str | os.PathLike):
        raise UserError(
            f"The data is a {type(data).__name__}. Give a pandas DataFrame, or one of Polars or "
            "Arrow, with the times in its index or in a column; a path; or the name of a data set."
        )
    return os.fspath(data)


def model_words(model: ModelChoice | None) -> list[str]:
    """For a config's name, for a model or its class, or for the class of a torch module."""
    if model is None or isinstance(model, str):
        return [] if model is None else [f"model={model}"]
    if isinstance(model, Model):
        model = functools.partial(type(model), **model.model_dump(mode="json", exclude_unset=True))
    is_partial = isinstance(model, functools.partial) and not model.args
    kind, arguments = (model.func, model.keywords) if is_partial else (model, {})  # type: ignore[union-attr]
    if not isinstance(kind, type) and not hasattr(model, "forward"):
        raise UserError(
            f"The model is a {type(model).__name__}. Give a name or a class, after the data, as "
            'in train(frame, model="akf").'
        )
    if not isinstance(kind, type):
        name = type(model).__name__
        raise UserError(
            f"A run must be able to make its model anew, so it cannot take a {name} that exists "
            f"already. Give the class, as in model={name} or functools.partial({name}, width=64)."
        )
    if issubclass(kind, Model):
        base, settings = "own_model", {"_target_": trust(kind), **arguments}
    else:
        base, settings = "own_network", {"module": trust(kind), "arguments": arguments}
    return [f"model=parts/{base}", *as_overrides({"model": {"name": kind.__name__, **settings}})]


def override_words(overrides: Overrides | None) -> list[str]:
    if isinstance(overrides, Mapping):
        return list(as_overrides(overrides))
    words = [overrides] if isinstance(overrides, str) else overrides or ()
    return list(map(with_ids_quoted, words))


def _time_zone(frame: pd.DataFrame) -> str | None:
    """That of the frame's times, so that later data in another zone is put on the same clock."""
    kinds = [*frame.index.to_frame().dtypes, *frame.dtypes]
    zones = (str(kind.tz) for kind in kinds if isinstance(kind, pd.DatetimeTZDtype))
    places = zoneinfo.available_timezones() - {"UTC", "Etc/UTC"}
    return next((zone for zone in zones if zone in places), None)


def _as_file(data: pd.DataFrame | pd.Series, folder: Path) -> str:
    path = folder / FRAME_FILE
    pyarrow.parquet.write_table(as_arrow(pd.DataFrame(data)), path, compression="zstd")
    return str(path)
