"""Outages in the report: their classes on the map, and what a chosen one darkens and how that is fed again."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import expt
from expt.output.drawings import draw_one
from expt.output.live_map import script_data
from expt.output.maps import describe
from tests.output.test_live_map import REPORT
from tests.support import assert_page_is_sound, evaluate, folder, opened, painted, run

MARKUP = "<img src=x onerror=alert(1)>"
DESK = {"width": 1200, "height": 900}
INK = [32, 33, 36]
BLUE = [0, 114, 178]
PALE = [207, 210, 214]
SKY = [86, 180, 233]
VERMILION = [213, 94, 0]
#   N1 - N2 - N3 - Spur      At 10 kV, 1 MW is 58 A. South feeds 1 MW through s1, which may carry 130 A, so it can
#  /           :             take 0.5 or 1 MW more, from N3 or from N2 on, but not all the 1.5 MW of the north.
# A - S1 ---- S2             The north's lines may carry 400 A, and so all the south's load.
PLACES = {"A": (0, 0), "N1": (1, 2), "N2": (3, 2), "N3": (5, 2), "Spur": (7, 2), "S1": (2, 0), "S2": (5, 0)}
LOAD_KW = {"A": 0, "N1": 500, "N2": 500, "N3": 400, "Spur": 100, "S1": 500, "S2": 500}
LINES = {"n1": "A N1", "n2": "N1 N2", "n3": "N2 N3", "spur": "N3 Spur", "s1": "A S1", "s2": "S1 S2", "tie": "N3 S2"}
DARK = {
    "n1": ["N1", "N2", "N3", "Spur"],
    "n2": ["N2", "N3", "Spur"],
    "n3": ["N3", "Spur"],
    "spur": ["Spur"],
    "s1": ["S1", "S2"],
    "s2": ["S2"],
}
RESULTS = dict.fromkeys(DARK, "restored") | {"n1": "beyond_limits", "spur": "no_route"}


def ring(cost="check", **more_lines):
    buses = [f"{bus},{LOAD_KW[bus]},0,{500 + x},{5500 + y}" for bus, (x, y) in PLACES.items()]
    lines = [
        f"{own},{MARKUP if own == 's2' else ''},{ends.replace(' ', ',')},1,0.1,0.1,{130 if own == 's1' else 400},"
        f"{'no' if own.startswith('tie') else 'yes'}"
        for own, ends in (LINES | more_lines).items()
    ]
    tables = folder(
        buses="|".join(["bus,p_kw,q_kvar,x_km,y_km", *buses]),
        lines="|".join(["line,name,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a,closed", *lines]),
    )
    return [*tables, "network.kv=10", "network.source=A", f"cost={cost}", "cost.outages=true"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("outages"))
        run(*ring(), "network.crs=EPSG:25832", *REPORT)
        return Path("out").absolute()


def along(page, line, share=0.15):
    """A point of the canvas on that line, with all the network on show: 7 km fill all but 70 pixels of its width."""
    page.click("#whole")
    painted(page)
    box = page.locator("#map .frame > canvas").bounding_box()
    (x, y), (u, v) = (PLACES[bus] for bus in LINES[line].split())
    pixels = (box["width"] - 70) / 7
    return {
        "x": box["width"] / 2 + pixels * (x + share * (u - x) - 3.5),
        "y": box["height"] / 2 - pixels * (y + share * (v - y) - 1),
    }


def colours(page, *lines, share=0.15):
    read = """({x, y}) => [...document.querySelector('#map canvas').getContext('2d').getImageData(x, y, 1, 1).data]"""
    return [pytest.approx(page.evaluate(read, along(page, line, share))[:3], abs=20) for line in lines]


def card(page):
    return " ".join(page.inner_text("#outage-card").split())


def marks(page):
    return page.locator("#marks button").all_inner_texts()


def test_the_map_opens_on_the_classes_of_all_outages(browser, out):
    with opened(browser, out / "report.html", viewport=DESK) as page:
        assert page.locator("#outage-card button").all_inner_texts() == [
            "Beyond limits: 1",
            "No route: 1",
            "Restored: 4",
        ]
        assert colours(page, "n1", "spur", "n2", "s1") == [VERMILION, INK, SKY, SKY]
        page.select_option("#shade", "Voltage (pu)")
        assert page.is_hidden("#outages")
    assert "Dark is the load that loses its supply" in assert_page_is_sound(browser, out / "report.html")


def test_pressing_a_line_shows_what_goes_dark_and_how_it_is_fed_again(browser, out):
    with opened(browser, out / "report.html", viewport=DESK) as page:
        page.click("#map .frame > canvas", position=along(page, "n2"))
        assert "Restored Close line tie (N3–S2). Dark load 1,000 kW" in card(page)
        assert colours(page, "n3", "spur", "s1", "s2", "tie", "n1") == [INK, INK, BLUE, BLUE, BLUE, PALE]
        assert colours(page, "n3", share=0.3) == [BLUE]  # an arrowhead, most of the way from N3 back to N2
        assert marks(page) == ["Fails: 1", "Close: 1"]

        page.click("#map .frame > canvas", position=along(page, "n1"))
        loading = re.search(
            r"Beyond limits At best, close line tie .* line s1 \(A–S1\) loaded to ([\d.]+)%", card(page)
        )
        assert float(loading[1]) == pytest.approx(100 * 2500 / (3**0.5 * 10) / 130, rel=0.02)
        page.click("#marks button:has-text('Overload')")
        assert page.inner_text("#card").startswith("Line s1")

        page.click("#all-outages")
        assert colours(page, "n1") == [VERMILION] and "Restored: 4" in card(page)


def test_each_outage_of_the_list_names_its_dark_buses(browser, out):
    with opened(browser, out / "report.html", viewport=DESK) as page:
        for outage, buses in DARK.items():
            page.select_option("#outage", outage)
            assert page.inner_text("#outage-card .dark") == f"Dark: {', '.join(buses)}"
            assert f"Dark load {sum(LOAD_KW[bus] for bus in buses):,} kW" in card(page)
        assert MARKUP in card(page) and page.locator("img[src=x]").count() == 0
        page.select_option("#outage", "spur")
        assert "stays dark until the repair" in card(page) and marks(page) == ["Fails: 1"]


def test_the_keyboard_goes_through_the_outages_from_the_worst_and_back(browser, out):
    with opened(browser, out / "report.html", viewport=DESK) as page:
        page.focus("#outage")
        for title in ("Line n1", "Line spur", "Line n2"):
            page.keyboard.press("ArrowDown")
            assert card(page).startswith(title)
        page.keyboard.press("Escape")
        assert "Restored: 4" in card(page)
        page.press("#next-outage", "Enter")
        assert card(page).startswith("Line n1")
        page.fill("#find", "n3")
        page.press("#found button:has-text('Line n3')", "Enter")
        assert card(page).startswith("Line n3")


def test_a_row_of_the_table_leads_to_its_outage_on_a_phone(browser, out):
    with opened(browser, out / "report.html", viewport={"width": 360, "height": 740}, has_touch=True) as page:
        page.select_option("#shade", "")
        page.tap("details:has(summary:text-is('Outages')) tr:has-text('beyond limits') td >> nth=0")
        assert card(page).startswith("Line n1") and "Dark: N1, N2, N3, Spur" in card(page)
        assert page.locator("#map .frame").bounding_box()["y"] < 200
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.tap("#map .frame > canvas", position=along(page, "n3"))
        assert card(page).startswith("Line n3")


def test_a_second_switching_shows_the_line_that_is_opened(browser):
    """S2 and the north move to a second tie from A, so that s1 need not carry them."""
    run(*ring(tie2="A S2"), "cost.outage_switchings=2", *REPORT)
    with opened(browser, "out/report.html", viewport=DESK) as page:
        page.select_option("#outage", "n1")
        assert re.search(r"Restored Close line tie \(N3–S2\) and line tie2 \(A–S2\), and open .*s2", card(page))
        assert marks(page) == ["Fails: 1", "Close: 2", "Open: 1"]


def test_the_files_carry_the_class_of_each_outage(out):
    features = json.loads((out / "plan.geojson").read_text())["features"]
    outages = {each["properties"]["outage"]: each for each in features if each["properties"]["table"] == "outages"}
    flows = {each["properties"]["line"]: each for each in features if each["properties"]["table"] == "flows"}
    assert {own: each["properties"]["result"] for own, each in outages.items()} == RESULTS
    assert all(each["geometry"] == flows[own]["geometry"] for own, each in outages.items())
    assert pd.read_excel(out / "plan.xlsx", "outages").set_index("outage")["result"].to_dict() == RESULTS
    assert (out / "outages.png").is_file()


def test_the_picture_counts_each_class():
    model = describe(expt.load(ring()), None)
    (legend,) = draw_one(model, model.pictures["Outages"]).legends
    assert [each.get_text() for each in legend.get_texts()][:3] == ["Beyond limits: 1", "No route: 1", "Restored: 4"]


def test_the_page_does_not_grow_with_what_goes_dark():
    """On a ring of 600 buses that is open in the middle, an outage darkens 150 on average."""
    buses = "|".join(f"{bus},1,0" for bus in range(600))
    lines = "|".join(f"{bus},{(bus + 1) % 600},0.01,0.01,{'no' if bus == 300 else 'yes'}" for bus in range(600))
    tables = folder(buses=f"bus,p_kw,q_kvar|{buses}", lines=f"from_bus,to_bus,r_ohm,x_ohm,closed|{lines}")
    problem = expt.load([*tables, "network.kv=10", "network.source=0", "cost=check", "cost.outages=true"])
    (study,) = script_data(describe(problem, None))["outages"]["studies"]
    assert len(study) == 599 and len(json.dumps(study)) < 130 * 599


@pytest.mark.parametrize("cost", ["reinforcement", "investment"])
def test_a_plan_s_outage_is_shown_before_and_after_it(browser, cost):
    """A cable beside s1 lets the south feed all the north."""
    plan = {"lines": {"s1": {"cable": "NA2XS2Y 185"}}}
    if cost == "investment":
        evaluate({"years": [{}, plan]}, *ring(cost), "cost.years=2", "cost.growth_per_year=0", *REPORT)
    else:
        evaluate(plan, *ring(cost), *REPORT)
    assert Path("out/outages_before.png").is_file() and Path("out/outages_after.png").is_file()
    with opened(browser, "out/report.html", viewport=DESK) as page:
        assert "Beyond limits: 0" in card(page) and "Before the plan: 1." in card(page)
        page.select_option("#outage", "n1")
        assert re.search("Restored Close line tie .* Before the plan beyond limits", card(page))
        page.click("#moment [value='0']")
        assert re.search("Beyond limits At best.* After the plan restored", card(page))
        page.click("#moment [value='1']")
        page.select_option("#outage", "s1")
        assert "Dark: S1, S2" in card(page) and marks(page) == ["Fails: 1", "Close: 1"]


def test_after_a_reconfiguration_other_buses_go_dark(browser):
    moved = {"substations": {"A": None}, "lines": dict.fromkeys(LINES.keys() - {"n3"})}
    evaluate(moved, *ring("reconfiguration"), *REPORT)
    with opened(browser, "out/report.html", viewport=DESK) as page:
        page.select_option("#outage", "s2")
        assert "Close line n3 (N2–N3)" in card(page) and "Dark: S2, N3, Spur" in card(page)
        page.select_option("#outage", "tie")
        page.click("#moment [value='0']")  # when it is open, and so has no outage
        assert "Restored: 4" in card(page) and page.input_value("#outage") == ""


def test_a_stub_above_the_most_that_may_stay_dark_says_so(browser):
    run(*ring(), "cost.max_dark_kw=50", *REPORT)
    with opened(browser, "out/report.html", viewport=DESK) as page:
        page.select_option("#outage", "spur")
        assert "until the repair: more than 50 kW" in card(page)
