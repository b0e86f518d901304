"""The runner behind `make papers`, and the page that it builds."""

import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from papers import __main__ as runner
from papers.declarations import Claim, Column, Paper, Study
from papers.page import NOT_YET, PAGE, claim_row, page
from papers.results import Results

from tests.support.helpers import SMALL, config_of
from trafficcli.runs.folder import RunFolder

STUDY = Study(
    name="made_up",
    title="Two rules",
    data="corridor",
    shared=shlex.join(SMALL[1:]),
    runs={"last": "model=persistence", "usual": "model=historical_average"},
    columns=[Column("MAE", "mae")],
)
CLAIM = Claim(
    "It wins", "1", "x_paper", [STUDY], lambda s: ("", s["last", "mae"] < s["usual", "mae"])
)
PAPER = Paper("made_up", "A paper", "", [STUDY], [CLAIM])


def test_the_page_is_what_the_stored_scores_give():
    assert PAGE.read_text("utf-8") == page(map(Results, runner.declared()))


def test_every_verdict_names_a_published_config_that_exists():
    for paper in runner.declared():
        for claim in paper.claims:
            assert "_paper" in claim.config, claim.text
            config_of(claim.config if "=" in claim.config else f"model={claim.config}")


def test_runs_are_made_one_at_a_time_and_a_fresh_clone_goes_on(monkeypatch):
    monkeypatch.setattr(runner, "declared", lambda: [PAPER])
    monkeypatch.setattr(runner, "PAGE", Path("page.md"))
    results, one = Results(PAPER, Path("scores")), ["--one", "--results", "scores"]

    assert runner.main([*one, "--outputs", "here"]) == 0
    assert claim_row(CLAIM, results)[-1] == NOT_YET
    assert "Not yet measured: usual." in Path("page.md").read_text("utf-8")
    assert runner.main([*one, "--outputs", "clone"]) == 0
    assert runner.main([*one, "--outputs", "clone"]) == runner.NOTHING_LEFT

    (last,), (usual,) = (list(Path(name).iterdir()) for name in ("here", "clone"))
    maes = [RunFolder(folder).metrics["test"]["mae"] for folder in (last, usual)]
    assert [results.of(STUDY)[row, "mae"] for row in STUDY.runs] == pytest.approx(maes, rel=1e-4)
    assert claim_row(CLAIM, results)[-1] == ("yes" if maes[0] < maes[1] else "no")
    assert f"| usual | {maes[1]:.2f} | 1 |" in Path("page.md").read_text("utf-8")

    changed = replace(STUDY, runs={**STUDY.runs, "last": "model=persistence task.history=2"})
    assert [run.label for run in results.pending(changed)] == ["last"]
