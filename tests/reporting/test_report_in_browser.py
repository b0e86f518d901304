"""The report as its reader uses it, in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.pages import NAMES, NO_MLFLOW, PLAIN, draw_nothing, road_table
from trafficcli.cli import main

# Opening a page takes seconds, so the tests share one process and their pages.
pytestmark = pytest.mark.xdist_group("browser")

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
RIVAL, AS_A_PAGE = "historical_average", ["report=next.html", "plot=null"]
LABEL = "%a %Y-%m-%d %H:%M"
# Speeds are rounded to one decimal.
ROUNDING = 0.0501
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip(f"the report's browser tests need one of {', '.join(BROWSERS)} on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def study(browser, tmp_path_factory):
    """A folder with a run, a forecast from it, and its comparison with a second run."""
    folder = tmp_path_factory.mktemp("study")
    road_table().to_csv(folder / "road.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("trafficcli.reporting.page.document.draw", draw_nothing)
        for words in (
            ["train", "data=road.csv", "model=persistence", "output=persistence", *PLAIN],
            ["train", "data=road.csv", f"model={RIVAL}", f"output={RIVAL}", "report=false", *PLAIN],
            ["forecast", "run=persistence", "data=road.csv", "save=next.parquet", *AS_A_PAGE],
        ):
            assert main(words) == 0
        # The charts below a comparison's explorer are of the run's kinds, and take seconds.
        patch.setattr("trafficcli.reporting.page.document.chart_data", lambda exhibit: None)
        assert main(["compare", f"runs=[persistence,{RIVAL}]", "output=both", NO_MLFLOW]) == 0
    return folder


class Reader:
    """An open page. trouble: all that it has logged, thrown or asked the network for."""

    def __init__(self, page, path):
        self.page, self.trouble, address = page, [], path.as_uri()
        page.set_default_timeout(60_000)
        page.on("console", lambda message: self.trouble.append(message.text))
        page.on("pageerror", lambda error: self.trouble.append(str(error)))
        page.on("request", lambda request: self._note(request.url, address))
        page.goto(address)
        page.wait_for_selector("body.complete")

    def _note(self, url, own):
        if not url.startswith((own, "data:", "blob:")):
            self.trouble.append(url)

    def settle(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")

    def choose(self, **choices):
        for control, option in choices.items():
            by = "index" if isinstance(option, int) else "label"
            self.page.select_option(f"#{control}", **{by: option})
            self.settle()

    def press(self, *buttons):
        for button in buttons:
            self.page.click(f"#{button}")
            self.settle()

    def drawn(self, name):
        """A line of the sensor's chart, by time."""
        traces = self.page.evaluate("series.data.map(({name, x, y}) => ({name, x, y}))")
        (trace,) = (own for own in traces if own["name"] == name)
        return pd.Series(trace["y"], pd.to_datetime(trace["x"], format=LABEL), float)

    def pixel(self, chart, x, y):
        """Where in the window a point of a chart is."""
        self.page.locator(f"#{chart}").scroll_into_view_if_needed()
        return self.page.locator(f"#{chart}").evaluate(
            """(chart, [x, y]) => {
                const { xaxis, yaxis } = chart._fullLayout, box = chart.getBoundingClientRect();
                return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
            }""",
            [x, y],
        )

    def click_at(self, chart, x, y):
        self.page.mouse.move(*(place := self.pixel(chart, x, y)))
        self.page.wait_for_selector(f"#{chart} .hovertext", state="attached")
        self.page.mouse.click(*place)

    def column(self, number):
        cells = self.page.locator(f"#sensors tbody tr:visible > :nth-child({number})")
        return cells.all_text_contents()


@contextmanager
def opened(browser, path, **window):
    with browser.new_context(offline=True, **window) as context:
        reader = Reader(context.new_page(), path)
        yield reader
        assert reader.trouble == []


@pytest.fixture(scope="module")
def run_page(browser, study):
    with opened(browser, study / "persistence/report.html") as reader:
        yield reader


@pytest.fixture
def reader(run_page):
    if run_page.page.is_enabled("#zoom-all"):
        run_page.press("zoom-all")
    yield run_page
    trouble, run_page.trouble = run_page.trouble, []
    assert trouble == []


def saved(run, sensor, step):
    table = pd.read_parquet(run / "forecasts.parquet")
    return table[(table["sensor"] == sensor) & (table["step"] == step)].set_index("time")


def assert_shows(line, expected):
    assert list(line.dropna().index) == list(expected.index)
    np.testing.assert_allclose(line.dropna(), expected, atol=ROUNDING)


@pytest.mark.parametrize(("sensor", "step"), [(NAMES[0], 1), (NAMES[1], 3)])
def test_the_chosen_sensor_and_step_show_the_saved_forecasts(reader, study, sensor, step):
    reader.choose(sensor=sensor, step=step - 1)
    rows = saved(study / "persistence", sensor, step)
    assert reader.page.text_content("#shown") == (
        f"Sensor {sensor}, ahead by {15 * step} min (step {step})"
    )
    assert_shows(reader.drawn("persistence"), rows["median"])
    assert_shows(reader.drawn("reading")[rows.index], rows["truth"])
    outline = reader.drawn("95% interval").dropna().groupby(level=0)
    assert_shows(outline.min(), rows["lower"])
    assert_shows(outline.max(), rows["upper"])


def test_pointing_at_a_time_reads_its_values(reader, study):
    reader.choose(sensor=NAMES[3], step=1)
    time = reader.drawn("reading").index[40]
    row = saved(study / "persistence", NAMES[3], 2).loc[time]
    reader.page.mouse.move(*reader.pixel("series", 40, row["median"]))
    label = reader.page.locator("#series .hoverlayer")
    expect(label).to_contain_text(f"{time:{LABEL}}")
    expect(label).to_contain_text("{median:.1f} ({lower:.1f} to {upper:.1f})".format(**row))
    expect(label).to_contain_text(f"{row['truth']:.1f}")


def test_dragging_and_the_buttons_zoom_every_chart(reader, study):
    reader.choose(sensor=NAMES[0], step=0)
    whole, mouse = reader.drawn("reading").index, reader.page.mouse
    start, end = (reader.pixel("series", slot, 80) for slot in (40, 79))
    mouse.move(*start)
    mouse.down()
    mouse.move(*end, steps=3)
    mouse.up()
    expect(reader.page.locator("#zoom-all")).to_be_enabled()
    reader.settle()
    assert list(reader.drawn("reading").index) == list(whole[40:80])

    reader.press("zoom-in", "later")
    rows = saved(study / "persistence", NAMES[0], 1).loc[whole[65:85]]
    assert_shows(reader.drawn("persistence"), rows["median"])
    errors = reader.page.locator("#road-errors").evaluate("chart => chart.data[0].z[0]")
    np.testing.assert_allclose(errors, rows["median"] - rows["truth"], atol=2 * ROUNDING)


def test_the_table_sorts_by_number_and_leads_to_a_sensor(reader, study):
    table = pd.read_parquet(study / "persistence/forecasts.parquet")
    errors = (table["median"] - table["truth"]).abs().groupby(table["sensor"].astype(str)).mean()
    ranked, heading = errors.sort_values(), reader.page.locator("#sensors thead th").nth(1)
    heading.click()
    assert reader.column(1) == list(ranked.index)
    np.testing.assert_allclose(list(map(float, reader.column(2))), ranked, atol=0.006)
    heading.click()
    assert reader.column(1) == list(ranked.index[::-1])

    reader.choose(sensor=NAMES[0])
    reader.page.fill("#find", "=1")
    assert reader.column(1) == ["=1+1"]
    reader.page.click("#sensors tbody tr:visible")
    expect(reader.page.locator("#shown")).to_contain_text("Sensor =1+1,")
    reader.page.fill("#find", "")


def test_the_map_and_the_road_lead_to_a_sensor(reader):
    reader.choose(sensor=NAMES[0])
    reader.click_at("map", 4.86, 52.13)
    expect(reader.page.locator("#shown")).to_contain_text(f"Sensor {NAMES[3]},")
    reader.settle()
    reader.click_at("road-values", 30, 2)
    expect(reader.page.locator("#shown")).to_contain_text(f"Sensor {NAMES[2]},")
    reader.settle()


def test_names_stay_text(reader):
    page = reader.page
    assert page.locator("#sensor option").all_text_contents() == NAMES
    assert sorted(reader.column(1)) == sorted(NAMES)
    assert page.locator("#road-values .ytick text").all_text_contents() == NAMES
    page.mouse.move(*reader.pixel("map", 4.84, 52.12))
    expect(page.locator("#map .hovertext")).to_contain_text(NAMES[2])
    assert page.locator("b").count() == 0


def test_a_comparison_lays_its_models_over_one_sensor(browser, study):
    with opened(browser, study / "both/report.html") as reader:
        reader.choose(sensor=NAMES[3], step=2)
        for model in ("persistence", RIVAL):
            reader.choose(model=model)
            rows = saved(study / model, NAMES[3], 3)
            assert_shows(reader.drawn(model), rows["median"])
            assert_shows(
                reader.drawn("95% interval").dropna().groupby(level=0).max(), rows["upper"]
            )


def test_a_forecast_follows_its_readings_and_fits_a_phone(browser, study):
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True}
    with opened(browser, study / "next.html", **phone) as reader:
        reader.choose(sensor=NAMES[2])
        forecast, road = pd.read_parquet(study / "next.parquet"), road_table()
        rows = forecast[forecast["sensor"] == NAMES[2]].set_index("time")
        assert_shows(reader.drawn("persistence"), rows["median"])
        readings = road[road["sensor"] == NAMES[2]].set_index("time")["speed"]
        assert_shows(reader.drawn("reading"), readings[-33:])
        reader.page.click("#exhibit-values thead th:nth-child(2)")
        listed = reader.page.locator("#exhibit-values td:nth-child(2)").all_text_contents()
        assert list(pd.to_datetime(listed)) == sorted(forecast["time"])
        assert "drag" not in reader.page.inner_text("#explorer")
        assert reader.page.evaluate("document.documentElement.scrollWidth") == 360
