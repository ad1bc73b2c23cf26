"""The report's live map and tables, as a reader uses them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import expt
from expt.output import page as pages
from expt.output.canvas import shortened
from expt.output.live_map import locate, script_data
from expt.output.maps import describe, grids
from expt.output.maps.layout import distinct_places
from tests.support import ROOT, evaluate, folder, grid_folder, opened, painted, run

REPORT = ["report=true", "hydra.run.dir=out"]
NAMES = ["</script><!--", "<img src=x onerror=alert(1)>", "Mühle\u2028{{ 1 }}"]
# At 10 kV and with no reactance, 1 MW through 1 ohm leaves (1 + sqrt(0.96)) / 2 = 0.9899 pu, and half of it 0.9950.
RING = {
    "buses": f"bus,name,p_kw,q_kvar,x_km,y_km|1,Works,0,0,0,0|2,{NAMES[0]},1000,0,2,0|3,{NAMES[1]},1000,0,2,2|"
    f"4,{NAMES[2]},90,0,0,2|5,Farm,0,0,-1,0|6,Barn,0,0,-1,1",
    "lines": "line,name,from_bus,to_bus,r_ohm,x_ohm,max_current_a,closed|1,South,1,2,1,0,100,yes|"
    "2,East,2,3,1,0,100,yes|3,North,3,4,1,0,100,no|4,West,4,1,1,0,100,yes|5,Lane,1,5,1,0,100,yes|6,Track,5,6,1,0,100,yes",
    "substations": "bus|1",
}
LEVELS = "cost.levels=[{factor:1,hours:1,usd_per_kwh:1},{factor:0.5,hours:1,usd_per_kwh:1}]"
SWITCHED = {"substations": {"1": None}, "lines": dict.fromkeys("13456")}


def ring():
    return [*folder(**RING), "network.kv=10", "cost=expansion", LEVELS]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("ring"))
        evaluate(SWITCHED, *ring(), *REPORT)
        return Path("out/report.html").absolute()


def find(page, text):
    page.fill("#find", text)
    page.press("#find", "Enter")
    painted(page)
    return page.inner_text("#card")


def zoom(page):
    return float(page.get_attribute("#map canvas", "data-zoom"))


def middle(page):
    page.locator("#map .frame").scroll_into_view_if_needed()
    box = page.locator("#map .frame > canvas").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def changes(found, sheet=0):
    data = script_data(found)
    return {mark["label"]: {data["ids"][k] for k in mark["elements"]} for mark in data["sheets"][sheet]["changes"]}


def test_a_reader_explores_a_plan_with_a_mouse(browser, report):
    with opened(browser, report, viewport={"width": 1100, "height": 900}) as page:
        whole = painted(page)
        page.click("#closer")
        assert zoom(page) == 2 and painted(page) != whole
        page.click("#whole")
        assert painted(page) == whole
        for control in ("#moment [value='0']", "#marks input >> nth=-1"):
            last = painted(page)
            page.click(control)
            assert painted(page) != last
        assert page.locator("#marks button").all_inner_texts() == ["Overload: 1", "Closed: 1", "Opened: 1"]
        page.click("#moment [value='1']")
        assert page.locator("#marks button").all_inner_texts() == ["Closed: 1", "Opened: 1"]
        last = painted(page)
        page.select_option("#shade", "Voltage (pu)")
        assert painted(page) != last and "Voltage (pu)" in page.inner_text("#colours")

        assert re.search(r"Voltage \(pu\)\s+0\.97\d+\s+0\.9899", find(page, "</script"))
        page.select_option("#sheet", index=1)
        assert re.search(r"Voltage \(pu\)\s+0\.98\d+\s+0\.995\s", page.inner_text("#card"))
        assert NAMES[1] in find(page, "onerror") and page.locator("img[src=x]").count() == 0
        find(page, "muhle")
        assert NAMES[2] in page.text_content("#card")

        # What was found is in the middle. It follows a drag, and stays under the wheel.
        x, y = middle(page)
        page.mouse.click(x - 150, y + 150)
        assert page.is_hidden("#card")
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x - 80, y - 50)
        page.mouse.up()
        last = zoom(page)
        page.mouse.wheel(0, -300)
        painted(page)
        page.mouse.move(x - 81, y - 50)
        assert zoom(page) > last and NAMES[2] in page.text_content("#tip")

        page.click("#marks button:has-text('Opened')")
        assert re.search(r"East.*State\s+closed\s+open", page.inner_text("#card"), re.S)


def test_a_phone_pinches_and_taps_and_paper_gets_the_pictures(browser, report):
    with opened(browser, report, viewport={"width": 390, "height": 800}, has_touch=True) as page:
        find(page, "Barn")
        (x, y), last, screen = middle(page), zoom(page), page.context.new_cdp_session(page)
        for kind, apart in [("touchStart", [-30, 30]), ("touchMove", [-90, 90]), ("touchEnd", [])]:
            fingers = [{"x": x + dx, "y": y, "id": k} for k, dx in enumerate(apart)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        painted(page)
        assert zoom(page) == pytest.approx(3 * last, rel=0.02)
        page.touchscreen.tap(x - 100, y - 100)
        assert page.is_hidden("#card")
        page.touchscreen.tap(*middle(page))
        assert "Barn" in page.inner_text("#card") and page.is_hidden("img[alt=After]")
        page.emulate_media(media="print")
        assert page.is_hidden("#map") and page.is_visible("img[alt=After]")
    with opened(browser, report, java_script_enabled=False) as page:
        assert page.is_hidden("#map") and page.is_visible("img[alt=After]")


def test_a_row_selects_its_place_and_its_level_even_when_sorted(browser, report):
    with opened(browser, report) as page:
        page.click("details:has(summary:text-is('Changes')) tr:has(td:text-is('close'))")
        assert page.inner_text("#card b >> nth=0") == "North (line 3)"
        buses = page.locator("details:has(summary:text-is('Buses'))")
        buses.get_by_role("button", name="Voltage (pu)").click()
        buses.locator("input").fill("onerror")
        buses.locator("tbody tr").last.click()
        assert page.inner_text("#card b >> nth=0") == f"{NAMES[1]} (bus 3)" and page.input_value("#sheet") == "1"


def test_tables_sort_and_filter_beyond_the_rows_on_show(browser, monkeypatch):
    monkeypatch.setattr(pages, "MAX_ROWS", 3)
    table = pd.DataFrame({"bus": ["b10", "b9", "b2", "a", NAMES[0], "b1"], "cost_usd": [20, np.nan, 3, 1000, -5, 1e6]})
    pages.write_page(pages.Page("", "", [], [pages.Section("", tables={"Costs": table})]), Path)
    with opened(browser, "report.html") as page:
        first = page.locator("td:first-child").all_inner_texts
        page.click("th:has-text('Cost')")
        assert first() == [NAMES[0], "b2", "b10"]
        page.click("th:has-text('Cost')")
        assert first() == ["b1", "a", "b10"]
        page.click("th:has-text('Bus')")
        page.fill(".filter input", "B")
        assert first() == ["b1", "b2", "b9"] and "4 of 6 rows" in page.inner_text(".filter")


def test_each_stage_shows_its_own_works():
    problem = expt.load([*grid_folder("stages"), "cost.stages=2"])
    lines = {"a": "thin", "b": "thin", "d": "thin", "e": "thin"}
    first = {"substations": {"A": 6}, "lines": lines}
    second = {"substations": {"A": 6, "S": 2}, "lines": {"a": "thick", "b": "thin", "e": "thin", "g": "thin"}}
    design = problem.parse({"stages": [first, second]}, "plan")
    found, works = describe(problem, design), problem.tables(design)["changes"]
    assert changes(found, 0) == {"Built": {"b", "d", "e"}, "Enlarged substation": {"A"}}
    assert changes(found, 1) == {"Built": {"g"}, "Replaced": {"a"}, "Opened": {"d"}, "New substation": {"S"}}
    ids = script_data(found)["ids"]
    assert [(ids[k], sheet + 1) for k, sheet in locate(found, works)] == list(
        zip(works["id"], works["stage"], strict=True)
    )


def test_a_reinforcement_marks_each_work_once():
    problem = expt.load(["network=file", f"network.path={ROOT}/examples/village", "cost=reinforcement"])
    cable = {"cable": "NAYY 4x150", "count": 2}
    design = problem.parse({"lines": {"M1": cable | {"keep": True}, "M2": cable | {"keep": False}}}, "plan")
    assert changes(describe(problem, design)) == {"Built": {"M1 new"}, "Replaced": {"M2"}}


def test_a_broken_line_is_not_taken_for_the_bus_of_the_same_id():
    result = run(*folder(**RING), "network.kv=10", "cost=check")
    problem, broken = expt.load([*folder(**RING), "network.kv=10", "cost=check"]), result.tables["broken"]
    found = describe(problem, None)
    assert "South" in set(broken["name"])
    assert [script_data(found)["names"][k] for k, _ in locate(found, broken)] == list(broken["name"])


@pytest.mark.filterwarnings("ignore:there are no conductors")
def test_of_too_many_cases_the_map_keeps_the_worst_and_says_so(monkeypatch):
    monkeypatch.setattr(grids, "MAX_ELEMENTS", 1)
    levels = [{"factor": factor, "hours": 1, "usd_per_kwh": 1} for factor in (0.1, 0.6, 0.2, 1, 0.5)]
    problem = expt.load([*ring()[:-1], "cost.levels=" + json.dumps(levels).replace('"', "")])
    found = describe(problem, problem.standing())
    assert [sheet.number for sheet in found.sheets] == [2, 4, 5] and found.first_sheet == 1
    assert "Of 5 cases" in found.notes[-1]


def test_buses_at_one_point_are_parted_and_stay_nearest_to_it():
    grid = expt.load(["network=baran69", "cost=check"]).grid
    for seed in range(5):
        random = np.random.default_rng(seed)
        points = random.uniform(0, 10, (1 + 3 * seed, 2))
        own = random.integers(len(points), size=69)
        xy, _ = distinct_places(replace(grid, xy_km=points[own]))
        assert pdist(xy).min() > 1e-5
        assert (np.linalg.norm(xy[:, None] - points, axis=2).argmin(axis=1) == own).all()


@pytest.mark.parametrize("form", ["BranchTee_mvgd_1_lvgd_100_{}", "Nr. {:>4} Ortsnetzstation Hauptstrasse", "{}"])
def test_long_names_keep_what_tells_them_apart(form):
    labels = shortened([form.format(k) for k in range(200)], 20)
    assert len(set(labels)) == 200 and max(map(len, labels)) <= 20
