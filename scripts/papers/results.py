"""The measured scores: a file for each paper, with a line of JSON for each run."""

import json
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from papers.declarations import Paper, Run, Scores, Study
from trafficcli.files import write_text

FOLDER = Path(__file__).parent / "results"


class NotMeasured(Exception):
    """A claim asks for a row whose run has not been made."""


class Measured:
    """A study's scores. `measured["DGCN", "mae"]` is the mean over the seeds."""

    def __init__(self, rows: Mapping[str, list[Scores]]) -> None:
        self.rows = rows
        self.rows_read: set[str] = set()

    def by_seed(self, row: str, score: str) -> list[float]:
        if row not in self.rows:
            raise NotMeasured(row)
        self.rows_read.add(row)
        return [scores[score] for scores in self.rows[row]]

    def __getitem__(self, row_and_score: tuple[str, str]) -> float:
        return statistics.fmean(self.by_seed(*row_and_score))


class Results:
    """A run is known by its study and its words, so a run whose words change is made anew."""

    def __init__(self, paper: Paper, folder: Path = FOLDER) -> None:
        self.paper, self.path = paper, folder / f"{paper.name}.jsonl"

    def pending(self, study: Study) -> list[Run]:
        stored = self._read()
        return [run for run in study.planned() if run.key not in stored]

    def of(self, study: Study) -> Measured:
        stored, rows = self._read(), {}
        for run in study.planned():
            if line := stored.get(run.key):
                for label, scores in (line.get("rows") or {run.label: line["scores"]}).items():
                    rows.setdefault(label, []).append(scores)
        return Measured(rows)

    def add(self, run: Run, found: Mapping[str, Any]) -> None:
        wanted = {column.score for column in run.study.columns} | set(run.study.kept)

        def kept(scores: Scores) -> Scores:
            return {name: float(f"{x:.5g}") for name, x in scores.items() if name in wanted}

        if all(isinstance(value, Mapping) for value in found.values()):
            content = {"rows": {label: kept(scores) for label, scores in found.items()}}
        else:
            content = {"scores": kept(dict(found))}
        line = {"study": run.study.name, "run": run.key[1], **content}
        self._write(self._read() | {run.key: line})

    def forget(self, study: Study) -> None:
        self._write({key: line for key, line in self._read().items() if key[0] != study.name})

    def _read(self) -> dict[tuple[str, str], dict[str, Any]]:
        text = self.path.read_text("utf-8") if self.path.exists() else ""
        return {(line["study"], line["run"]): line for line in map(json.loads, text.splitlines())}

    def _write(self, lines: Mapping[tuple[str, str], dict[str, Any]]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        ordered = (json.dumps(lines[key], ensure_ascii=False) for key in sorted(lines))
        write_text(self.path, "".join(f"{line}\n" for line in ordered))

    def drop_undeclared(self) -> None:
        declared = {run.key for study in self.paper.studies for run in study.planned()}
        if (stored := self._read()).keys() - declared:
            self._write({key: line for key, line in stored.items() if key in declared})
