"""Each code reaches the result and its page."""

from pathlib import Path

import pytest
from matplotlib import font_manager

import trafficcli
from tests.notices.roads import codes, listed, listed_on, page_of, road
from tests.notices.scenarios import SCENARIOS
from tests.support.notices import notice_codes

TESTED_APART = {"missing_font", "unreadable_run"}


@pytest.fixture(scope="module")
def outcomes():
    """By scenario, its result and what its page lists."""
    return {}


def test_every_code_has_a_scenario():
    assert {*SCENARIOS, *TESTED_APART} == notice_codes()


@pytest.mark.usefixtures("_quick")
@pytest.mark.parametrize("code", SCENARIOS)
def test_a_notice_is_in_the_result_and_on_its_page(code, outcomes):
    scenario, sensors, period = SCENARIOS[code]
    if scenario not in outcomes:
        outcomes[scenario] = (result := scenario()), listed_on(page_of(result))
    result, on_page = outcomes[scenario]
    assert code in codes(result.notices)
    assert on_page == listed(result.notices)
    notice = next(notice for notice in result.notices if notice.code == code)
    assert (notice.sensors, notice.period) == (sensors, period)


def test_a_page_says_that_its_pictures_lack_a_font(monkeypatch):
    forecast = trafficcli.forecast(road(3, sensors=["\U00013000"]), horizon=2)
    usual = [font for font in font_manager.fontManager.ttflist if font.name == "DejaVu Sans"]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", usual)
    assert "missing_font" in dict(listed_on(page_of(forecast)))


def test_an_unreadable_run_is_logged_before_the_error(caplog):
    Path("outputs/broken").mkdir(parents=True)
    Path("outputs/broken/run.json").write_text("{")
    with pytest.raises(trafficcli.UserError, match="could not be read"):
        trafficcli.sync()
    assert [r.notice.code for r in caplog.records if hasattr(r, "notice")] == ["unreadable_run"]
