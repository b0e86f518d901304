"""Make the runs that have no stored scores yet, and build docs/papers.md."""

import argparse
import importlib
import importlib.util
import shutil
import sys
import time
from pathlib import Path

from papers.declarations import Paper, Run, Study
from papers.page import PAGE, page
from papers.results import FOLDER, Results
from papers.running import RunFailed, finish, folder_of
from trafficcli.files import write_text

MODULES = ("wu", "li", "ma", "zhuang", "bouyahia")
NOTHING_LEFT = 3


def declared() -> list[Paper]:
    names = [f"papers.{name}" for name in MODULES]
    return [importlib.import_module(name).PAPER for name in names if importlib.util.find_spec(name)]


def arguments() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("make papers ARGS=", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help="papers or studies, in the order to run them; by default all")
    add("--list", action="store_true", help="only say which runs are left")
    add("--page", action="store_true", help="only build the page, and drop undeclared runs")
    add("--one", action="store_true", help=f"make one run; status {NOTHING_LEFT} if none is left")
    add("--minutes", type=float, help="start no run after so long; the same status")
    add("--again", action="store_true", help="first delete the named studies' scores and runs")
    add("--outputs", type=Path, default=Path("outputs/papers"), help="where run folders go")
    add("--results", type=Path, default=FOLDER, help="where scores are kept")
    return parser


def main(words: list[str] | None = None) -> int:
    parser = arguments()
    given = parser.parse_args(words)
    papers = [Results(paper, given.results) for paper in declared()]
    studies = [(results, study) for results in papers for study in results.paper.studies]
    chosen: list[tuple[Results, Study]] = [] if given.names else studies
    for name in given.names:
        if not (named := [(r, s) for r, s in studies if name in (r.paper.name, s.name)]):
            parser.error(f"there is no paper or study '{name}'. --list names them.")
        chosen += [pair for pair in named if pair not in chosen]
    if given.again and not given.names:
        parser.error("--again needs the names of the papers or studies to measure anew.")

    if given.list:
        for results, study in chosen:
            left, planned = len(results.pending(study)), len(list(study.planned()))
            print(f"{results.paper.name:10}{study.name:32}{left} of {planned} runs left")
        return 0
    for results, study in chosen if given.again else ():
        results.forget(study)
        for run in study.planned():
            shutil.rmtree(folder_of(run, given.outputs), ignore_errors=True)

    status = 0
    if given.page:
        for results in papers:
            results.drop_undeclared()
    else:
        pending = [(results, run) for results, study in chosen for run in results.pending(study)]
        pending.sort(key=lambda pair: pair[1].seed)
        status = measure(pending, given.outputs, 0 if given.one else given.minutes)
    write_text(PAGE, page(papers))
    return status


def measure(pending: list[tuple[Results, Run]], outputs: Path, minutes: float | None) -> int:
    """A run that fails does not stop the others, and is tried again the next time."""
    if not pending:
        return 0 if minutes is None else NOTHING_LEFT
    start, status = time.monotonic(), 0
    for results, run in pending:
        print(run, flush=True)
        try:
            results.add(run, run.study.measure(finish(run, outputs)))
        except RunFailed as failure:
            print(failure, file=sys.stderr)
            status = 1
        if minutes is not None and time.monotonic() - start >= 60 * minutes:
            break
    return status


if __name__ == "__main__":
    sys.exit(main())
