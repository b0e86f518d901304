"""docs/papers.md, from the papers' declarations and their results."""

import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from papers.declarations import Claim, Column, Scores, Study
from papers.results import Measured, NotMeasured, Results

PAGE = Path(__file__).parents[2] / "docs" / "papers.md"
OPENING = Path(__file__).with_name("opening.md")
NOT_YET = "not yet measured"
CLAIM_HEADINGS = ("Claim", "The paper", "Here", "Config", "Data", "Seeds", "Holds?")


def page(papers: Iterable[Results]) -> str:
    parts = [OPENING.read_text("utf-8")]
    for results in papers:
        paper = results.paper
        claims = [claim_row(claim, results) for claim in paper.claims]
        parts += [
            f"## {paper.title} {{#{paper.name}}}",
            paper.introduction,
            _table(CLAIM_HEADINGS, claims),
        ]
        for study in paper.studies:
            if study.columns:
                parts += _section(study, results)
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


def claim_row(claim: Claim, results: Results) -> list[str]:
    measured = [results.of(study) for study in claim.studies]
    try:
        ours, verdict = claim.judge(*measured)
        seeds = _fewest_seeds(claim.studies, measured)
    except NotMeasured:
        ours, verdict, seeds = "", NOT_YET, ""
    if not isinstance(verdict, str):
        verdict = "yes" if verdict else "no"
    data = ", ".join(dict.fromkeys(f"`{study.data}`" for study in claim.studies))
    return [claim.text, claim.published, ours, f"`{claim.config}`", data, seeds, verdict]


def _fewest_seeds(studies: Sequence[Study], measured: Sequence[Measured]) -> str:
    counts = [
        len(scores.rows[row])
        for study, scores in zip(studies, measured, strict=True)
        for row in scores.rows_read - set(study.unseeded)
    ]
    return str(min(counts, default="–"))


def _section(study: Study, results: Results) -> list[str]:
    measured = results.of(study).rows
    rows = [
        [label, *(_cell(study, label, seeds, column) for column in study.columns), str(len(seeds))]
        for label, seeds in measured.items()
    ]
    headings = ["", *(column.heading for column in study.columns), "Seeds"]
    absent = [run.label for run in results.pending(study) if run.seed == 0]
    return [
        f"### {study.title}",
        f"Study `{study.name}`, on `{study.data}`. {study.note.strip()}",
        _table(headings, rows, numbers=True),
        f"{NOT_YET.capitalize()}: {', '.join(absent)}." if absent else "",
    ]


def _cell(study: Study, label: str, seeds: Sequence[Scores], column: Column) -> str:
    values = [scores[column.score] for scores in seeds if column.score in scores]
    text = format(statistics.fmean(values), column.style) if values else ""
    if len(values) > 1:
        text += f" ± {statistics.stdev(values):{column.style}}"
    published = study.published.get(label, {}).get(column.score)
    return text if published is None else f"{text} ({published:{column.style}})"


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]], numbers: bool = False) -> str:
    rule = ["---", *["--:" if numbers else "---"] * (len(headings) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, rule, *rows]) if rows else ""
