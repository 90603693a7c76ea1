"""report.html, in a real browser."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from coop_loc.files.report import write_report
from coop_loc.files.report.content import describe
from coop_loc.records import RadioCalibration, RangeOutcome, Step, StepFlag, Track
from coop_loc.result import Result
from coop_loc.settings.team import Team

START_S = 1.7e9
MARKUP = '</script><img src=x onerror="document.title=1"><!-- $data & <b>bold</b>'


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chrome = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not chrome or not (driver := shutil.which("chromedriver")):
        pytest.skip("there is no browser: chromium and chromedriver must be on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chrome
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage window-size=1300,900"
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's report, and returns a way to find its elements."""

    def opened(result, truth=None):
        write_report(result, truth or {}, tmp_path / "report.html")
        browser.get((tmp_path / "report.html").as_uri())
        return lambda selector: browser.find_elements("css selector", selector)

    yield opened
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def straight(y_m, rows=61, east_m=0.0):
    t_s = np.arange(rows, dtype=float)
    xyzyaw = np.column_stack([east_m + t_s, np.full(rows, y_m), t_s / 20, np.zeros(rows)])
    return Track(
        START_S + t_s, xyzyaw, np.diag([0.01, 0.04, 0.01, 0.01]) * (1 + t_s[:, None, None])
    )


def truth_of(result, north_m):
    return {
        key: np.column_stack([track.t_s, track.xyzyaw[:, :3] + [0, north_m, 0]])
        for key, track in result.tracks.items()
    }


def two_robots(rows=61, east_m=0.0):
    agents = {name: {"points": {"base": {"steps": "s.csv"}}} for name in ("ann", "bo")}
    result = Result(Team.model_validate({"agents": agents, "anchors": {"door": (east_m, 9, 1)}}))
    result.tracks = {(name, "base"): straight(5 * i, rows, east_m) for i, name in enumerate(agents)}
    result.ranges = [
        RangeOutcome(START_S + k, *ends, 0.1 if k % 10 else 40.0, bool(k % 10))
        for k in range(rows - 1)
        for ends in (("ann", "bo"), ("bo", "ann"), ("bo", "door"))
    ]
    result.calibration = [RadioCalibration(START_S + k, 1.07, 0.2, 0.01, 0.05) for k in (1, 50)]
    return result


@pytest.mark.parametrize("east_m", [0, 5e6])
def test_the_page_shows_every_part_of_a_run(show, east_m):
    result = two_robots(east_m=east_m)
    result.steps = [Step("bo", "base", START_S, np.zeros(4), np.eye(4), flags=StepFlag.GAP)]
    result.counts["steps fused"] = 1234
    find = show(result, truth_of(result, 0.25))
    assert "2 agents · 60 s · 180 ranges, 18 rejected" in find("#summary")[0].text
    assert [name.text for name in find("#plan .name")] == ["ann, 3.0 m up", "bo, 3.0 m up"]
    plan = find("#plan")[0].rect
    for trail in find("#plan .trail"):
        assert plan["x"] < trail.rect["x"] and 0.7 < trail.rect["width"] / plan["width"] < 1
    ellipse = find("#plan .uncertainty")[0].rect
    assert ellipse["height"] / ellipse["width"] == pytest.approx(2, rel=0.1)
    assert [len(find(f"#{chart} .curve")) for chart in ("height", "radius", "error")] == [2] * 3
    assert find("#points tr")[1].text.endswith("0.25 100%")
    captions = [caption.text for caption in find("#links figcaption")]
    assert len(captions) == 2 and "12 of 120 rejected, median 0.10" in captions[0]
    assert "7.00 ± 1.00 %" in find("#scale-key")[0].text
    assert find("#warnings li")[0].text == (
        "bo.base: 1 of 1 steps have missing samples; check the link or the logger's buffer"
    )
    assert "steps fused 1,234" in find("#counts")[0].text


def test_the_slider_replays_the_team(show):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.wait import WebDriverWait

    find = show(two_robots())
    at_the_end = find("#plan .pose")[0].rect["x"]
    find("#time")[0].send_keys(Keys.HOME)
    assert find("#clock")[0].text == "0.0 s"
    assert find("#plan .pose")[0].rect["x"] < at_the_end - 400
    assert find("#plan .name")[0].text == "ann, 0.0 m up"
    find("#play")[0].click()
    WebDriverWait(find, 60, 0.05).until(lambda find: find("#clock")[0].text != "0.0 s")


def test_the_smoothed_track_can_be_chosen(show):
    result = two_robots()
    result.smoothed = {key: straight(2.5) for key in result.tracks}
    find = show(result)
    assert not find("#truth")[0].is_displayed()
    find("#estimate option")[1].click()
    assert "60.00, 2.50, 3.00" in find("#points tr")[1].text


def test_crowded_anchors_keep_their_names_apart(show):
    result = two_robots()
    anchors = {"door": (0, 9, 1), "porch": (0.2, 9, 1), "gate": (30, 9, 1)}
    result.team = result.team.model_copy(update={"anchors": anchors})
    find = show(result)
    assert [tip.get_attribute("textContent") for tip in find(".anchor title")] == list(anchors)
    assert {text.text for text in find("#plan text")} & set(anchors) == {"door", "gate"}


def test_user_text_stays_text(show, browser):
    result = two_robots()
    agents = {MARKUP: result.team.agents["ann"], "__proto__": result.team.agents["bo"]}
    result.team = result.team.model_copy(update={"agents": agents, "anchors": {MARKUP: (0, 1, 0)}})
    result.tracks = {(name, MARKUP): straight(0) for name in agents}
    result.ranges = [replace(result.ranges[1], from_id=MARKUP)]
    result.notices, result.counts[MARKUP] = [MARKUP], 1
    find = show(result)
    for place in ("#warnings li", "#plan .name", "#points", "#links", "#counts"):
        assert MARKUP in find(place)[0].get_attribute("textContent")
    assert not find("img, b") and browser.title == "coop_loc report"


@pytest.mark.parametrize("rows", [0, 1])
def test_a_run_with_next_to_nothing_says_why(show, rows):
    result = Result(two_robots().team, waiting={"bo": "ranges to a placed agent"})
    result.tracks = {("ann", "base"): straight(0, rows), ("bo", "base"): Track.of([])}
    find = show(result, {("bo", "base"): np.zeros((3, 4)), ("ann", "base"): np.zeros((1, 4))})
    assert "waiting for ranges to a placed agent" in find("#warnings")[0].text
    assert len(find("#plan .pose")) == rows and not find("#ranges")[0].is_displayed()


def test_truth_is_fitted_only_where_the_frame_is_unknown():
    result = two_robots()
    truth = {
        key: rows[:, [0, 2, 1, 3]] * [1, -1, 1, 1] for key, rows in truth_of(result, 3).items()
    }
    assert describe(result, truth)["estimates"]["online"][0]["rms"] > 10
    result.team = result.team.model_copy(update={"anchors": {}})
    assert describe(result, truth)["estimates"]["online"][0]["rms"] == 0


def test_a_long_run_makes_a_small_page(tmp_path):
    write_report(two_robots(rows=30_000), {}, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 400_000
