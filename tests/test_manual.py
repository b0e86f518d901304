"""What the strict build of the site cannot see: the pages outside it, and the list of warnings."""

import re
from pathlib import Path

import pytest
import yaml
from markdown.extensions.toc import slugify

import trafficcli
from tests.support.notices import notice_codes

ROOT = Path(__file__).parents[1]


def test_the_page_of_warnings_has_each_code_once_and_no_other():
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == sorted(notice_codes())


def test_no_doubt_goes_to_the_logger_alone():
    logging_files = [
        path.name
        for path in (ROOT / "trafficcli").rglob("*.py")
        if re.search(r"\b(log\.warning|warnings\.warn)\(", path.read_text("utf-8"))
    ]
    assert logging_files == ["notices.py"]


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
