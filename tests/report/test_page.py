"""The report as a browser shows it. These tests drive Chromium, with no network."""

import json
import os
import re
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import ipsc
from ipsc.core.quantities import Units
from ipsc.core.run import Run
from ipsc.kinds import KINDS
from ipsc.own_plans import solve_whole_plan
from ipsc.report.axes import finish
from ipsc.report.figures import panels

FROZEN = Path(__file__).parent.parent / "frozen" / "format-1"
GRADES, WEEKS = 30, 26


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and not os.environ.get("IPSC_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens the report of a result, and fails the test if the page asks for anything or raises an error."""
    context, events = browser.new_context(offline=True, viewport={"width": 1200, "height": 900}), []
    path = tmp_path / "page.html"

    def opened(result):
        result.report(path)
        page = context.new_page()
        page.on("request", lambda request: events.append(request.url))
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: events.append(str(what)))
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert [event for event in events if event != path.as_uri() and not event.startswith("data:")] == []


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def half_a_year():
    """Thirty grades on two units, with five runs on each unit in each week."""
    names = [f"Grade {number}" for number in range(1, GRADES + 1)]
    units = {
        name: {"rates": dict.fromkeys(own, 1), "transition_times": {a: dict.fromkeys(set(own) - {a}, 2) for a in own}}
        for name, own in (("L1", names[:15]), ("L2", names[15:]))
    }
    for unit in units.values():
        unit["start_up_times"] = dict.fromkeys(unit["rates"], 2)
    case = {"start_date": "2026-10-05", "time_zone": "Europe/Stockholm", "amount_unit": "t", "units": units}
    case |= {"products": {name: {"demand": 260, "price": 2} for name in names}}
    case |= {"planning": {"horizon": 168 * WEEKS, "periods": WEEKS}}
    plan = [
        {"product": own[turn % 15], "amount": 30, "period": 1 + turn // 5}
        for own in (names[:15], names[15:])
        for turn in range(5 * WEEKS)
    ]
    return KINDS["ipsc"].problem.from_dict(case), plan


@pytest.mark.parametrize("kind", KINDS)
def test_every_page_fits_the_window_and_ends_with_the_solver(kind, open_report):
    page = open_report(ipsc.Result.load(FROZEN / f"{kind}.json"))
    headings = page.locator("h2").all_text_contents()
    assert headings[-1] == "Solver details"
    assert "solved in" not in page.locator(".headline").inner_text()
    assert page.locator(".headline dd").count() >= 1
    assert page.locator("figure > svg").first.bounding_box()["height"] > 100
    assert not overflows(page)
    if kind in ("ipsc", "line", "network"):
        assert headings[:2] in (["Plan", "Work list"], ["Schedule", "Work list"])
        assert page.locator("h2:text('Solver details') ~ figure").count() == 0  # a single iteration has no plot


def test_a_unit_without_maintenance_keeps_its_panel():
    figure = ipsc.Result.load(FROZEN / "reliability.json").plot("failure rate")
    figure.draw_without_rendering()
    assert min(ax.get_position().height for ax in figure.axes) > 0.15


def test_a_long_plan_can_be_read_zoomed_and_printed(open_report):
    problem, plan = half_a_year()
    result = ipsc.Result.checked(problem, solve_whole_plan(problem, plan, Run()), Run())
    assert result.verified
    page = open_report(result)
    figure = page.locator("figure").first
    colours = figure.locator(".lane b:not(:empty)").evaluate_all("bars => bars.map(bar => bar.style.background)")
    assert len(set(colours)) == GRADES
    assert figure.locator("svg .bar title").first.text_content().startswith("L1: Grade 1\nMon 2026-10-05 02:00 to")

    figure.get_by_label("\N{MULTIPLICATION SIGN}16").check()
    assert not figure.locator("> svg").is_visible()
    assert figure.locator(".lane > span").all_inner_texts() == ["", "L1", "L2"]
    assert figure.locator(".lane b").evaluate_all("bars => bars.every(bar => bar.scrollWidth <= bar.clientWidth)")
    ticks = figure.locator(".at16").evaluate_all("ticks => ticks.map(tick => tick.getBoundingClientRect().toJSON())")
    assert all(left["right"] <= right["left"] for left, right in pairwise(ticks))
    last = figure.locator(".lane b:not(:empty)").last
    last.hover()
    assert "amount 30 t" in page.locator("b:hover").get_attribute("title")
    assert 0 < figure.get_by_text("L2", exact=True).first.bounding_box()["x"] < 200  # the names stay in view
    assert not overflows(page)

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 718, "height": 1000})  # A4, less its margins
    assert figure.locator("> svg").is_visible()
    work = page.locator("h2:text('Work list') + div")
    assert work.evaluate("list => list.scrollHeight <= list.clientHeight && list.scrollWidth <= list.clientWidth")
    assert work.locator("tbody tr").count() == len(result.work_list)
    assert page.pdf().startswith(b"%PDF")


def test_a_name_stays_text_in_the_zoom_and_on_hover(open_report):
    name = '"><img src=x onerror=alert(1)></title><a xlink:href="#bar-0-9">&amp;'
    text = re.sub('"J1"', lambda _: json.dumps(name), (FROZEN / "line.json").read_text())
    page = open_report(ipsc.Result.from_dict(json.loads(text)))
    assert page.locator("img, script, a").count() == 0
    assert any(name in title for title in page.locator("svg .bar title").all_text_contents())
    assert name in page.locator(".lane b").all_text_contents()


@pytest.mark.parametrize(("level", "swing", "is_flat"), [(350, 1e-7, True), (0, 1e-10, True), (1e-5, 1e-6, False)])
def test_an_axis_does_not_magnify_noise(level, swing, is_flat):
    figure, (ax,) = panels()
    ax.plot(level + swing * np.sin(np.arange(50)))
    finish(figure, Units(None, "h", "", ""))
    assert (swing / np.ptp(ax.get_ylim()) < 1e-3) == is_flat
