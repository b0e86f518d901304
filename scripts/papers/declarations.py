"""What a paper's module declares: studies to run, and claims that are judged by their scores."""

import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trafficcli.files import read_json

Scores = dict[str, float]


def standard_scores(folder: Path) -> Scores:
    """The test scores of a trained run, as `mae`, `raw_picp`, `last_value_mae`, `validation_mae`
    and so on, with `fit_seconds`."""
    metrics = read_json(folder / "metrics.json")
    test, validation = metrics["test"], metrics.get("validation", {})
    parts = {
        "": test,
        "raw_": test.get("raw", {}),
        "last_value_": test.get("last_value", {}),
        "validation_": validation,
        "validation_raw_": validation.get("raw", {}),
    }
    scores = {
        prefix + name: value
        for prefix, part in parts.items()
        for name, value in part.items()
        if isinstance(value, float)
    }
    return scores | {"fit_seconds": read_json(folder / "run.json")["fit_seconds"]}


@dataclass(frozen=True)
class Column:
    """A column of a study's table. `style` is a format, such as `.2f` or `.1%`."""

    heading: str
    score: str
    style: str = ".2f"


@dataclass(frozen=True)
class Run:
    """One call of `traffic`. Runs with the same words share a folder, even across studies."""

    study: "Study"
    label: str
    seed: int

    @property
    def words(self) -> list[str]:
        own = shlex.split(f"{self.study.shared} {self.study.runs[self.label]}")
        return [self.study.command, *own, f"seed={self.seed}"]

    @property
    def key(self) -> tuple[str, str]:
        return self.study.name, shlex.join(self.words)

    def __str__(self) -> str:
        return f"{self.study.name}: {self.label}, seed {self.seed}"


@dataclass(frozen=True)
class Study:
    """Runs that make one table.

    data: the data set's name, as the page gives it.
    shared: the overrides of all its runs. runs: by the label of its row, each one's own.
    columns: the table; without any, the study only serves claims.
    kept: the scores that claims read besides those of `columns`. No others are stored.
    unseeded: the labels of runs without randomness, which run once.
    note: what a reader of the table must know, such as a cut in size.
    published: by row and score, the paper's figure, which the table shows after ours.
    measure: from a run's folder to its scores; or to several rows of scores, by their labels.
    """

    name: str
    title: str
    data: str
    shared: str
    runs: Mapping[str, str]
    columns: Sequence[Column] = ()
    kept: Collection[str] = ()
    seeds: int = 1
    unseeded: Collection[str] = ()
    note: str = ""
    published: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    command: str = "train"
    measure: Callable[[Path], Mapping[str, Any]] = standard_scores

    def planned(self) -> Iterator[Run]:
        """Every row's first seed comes first, so that an unfinished study has a whole table."""
        for seed in range(self.seeds):
            for label in self.runs:
                if seed == 0 or label not in self.unseeded:
                    yield Run(self, label, seed)


@dataclass(frozen=True)
class Claim:
    """published: the paper's own figure. config: the one that the verdict rests on.

    judge: gets a `Measured` for each of `studies`, and gives our figure and the verdict, which is
    a bool or a few words.
    """

    text: str
    published: str
    config: str
    studies: Sequence[Study]
    judge: Callable[..., tuple[str, bool | str]]


@dataclass(frozen=True)
class Paper:
    """name: of its module and its results file. introduction: Markdown."""

    name: str
    title: str
    introduction: str
    studies: Sequence[Study]
    claims: Sequence[Claim]
