"""What the strict build of the site cannot see: the pages outside it, and the list of warnings."""

import ast
import re
from pathlib import Path

import pytest
import yaml
from markdown.extensions.toc import slugify

import trafficcli

ROOT = Path(__file__).parents[1]
SOURCE = {path: ast.parse(path.read_bytes()) for path in (ROOT / "trafficcli").rglob("*.py")}


def wording(node):
    """The text in a piece of code, with … for whatever is filled in."""
    texts = (own.value for own in ast.walk(node) if isinstance(own, ast.Constant))
    return "…".join(re.sub("%[sdg]", "…", text) for text in texts if isinstance(text, str))


def quotations():
    """The warnings that the page quotes, each as the pieces between its … marks."""
    rows = re.findall(
        r"^\| (\*.*?) \|", (ROOT / "docs/warnings.md").read_text("utf-8"), re.MULTILINE
    )
    quoted = [own for row in rows for own in re.findall(r"\*(.+?)\*", row)]
    return [[piece.strip() for piece in own.split("…") if piece.strip()] for own in quoted]


def test_every_warning_is_explained():
    warnings = [
        wording(node.args[0])
        for tree in SOURCE.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("warn", "warning")
    ]
    worded = [text for text in warnings if " " in text]
    known = quotations()
    assert len(worded) > 40
    assert [t for t in worded if not any(all(p in t for p in own) for own in known)] == []


def test_every_explained_warning_exists():
    texts = [wording(tree) for tree in SOURCE.values()]
    pieces = [piece for own in quotations() for piece in own]
    assert len(pieces) > 40
    assert [piece for piece in pieces if not any(piece in text for text in texts)] == []


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text("utf-8"))
    assert links
    for name, anchor in links:
        target = ROOT / (name or page)
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [slugify(heading, "-") for heading in headings]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(
        r"^::: trafficcli\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    assert {*listed, "__version__"} == set(trafficcli.__all__)


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == trafficcli.__version__
