"""One small feeder in the layouts that people use. Its loss comes from pandapower."""

from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from expt.errors import as_message
from expt.formats.registry import read_file
from expt.formats.text import decode
from expt.networks.area import Area
from expt.networks.elements import Elements
from expt.networks.grid import Grid
from expt.networks.points import Points
from expt.networks.reading import Reading, ReadOptions
from expt.powerflow.plain import solve
from tests.support import folder

# From, to, ohms, and the load at the far end.
FEEDER = [(1, 2, 0.4, 0.3, 180, 85), (2, 3, 0.6, 0.4, 240, 110), (3, 4, 0.7, 0.4, 135, 60), (2, 5, 0.9, 0.5, 310, 150)]
KEYS = {"kv": 11, "source": "1"}


def text(form, rows=FEEDER):
    return "|".join(form.format(*row, n=n) for n, row in enumerate(rows, 1))


LINES, LOADS = "from,to,r_ohm,x_ohm|" + text("{0},{1},{2},{3}"), "bus,p_kw,q_kvar|" + text("{1},{4},{5}")
ONE = "from,to,r_ohm,x_ohm,p_kw,q_kvar|" + text("{0},{1},{2},{3},{4},{5}")


def peer(change=lambda net: None, nf=0):
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 11, index=range(1, 6))
    pp.create_ext_grid(net, 1)
    for start, end, r, x, p, q in FEEDER:
        pp.create_line_from_parameters(net, start, end, 1, r, x, nf, 1)
        pp.create_load(net, end, p / 1000, q / 1000)
    change(net)
    pp.runpp(net, numba=False)
    return pytest.approx(1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), rel=1e-5)


plain_loss = cache(peer)


def read(path="net", kind=Grid, **keys):
    reading = Reading("net", ReadOptions(**keys))
    return read_file(Path(path), kind, reading), reading.warnings


def loss(path="net", **keys):
    return solve(read(path, **keys)[0]).loss_kw


def refusals(path="net", kind=Grid, **keys):
    with pytest.raises(expt.InputError) as error:
        read(path, kind, **keys)
    return error.value.errors


def errors(path="net", kind=Grid, **keys):
    return list(map(str, refusals(path, kind, **keys)))


def advised(messages):
    keys = {}
    for key, value in (key.split("=") for message in messages for key in as_message(message).overrides):
        _, name, *inner = key.split(".")
        value = value[1:-1].split(",") if name == "header" else float(value) if name in ("kv", "base_mva") else value
        keys[name] = keys.get(name, {}) | {inner[0]: value} if inner else value
    return keys


def workbook(merge=None, **tables):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        page = book.create_sheet(name)
        for row in rows.split("|"):
            page.append([float(c) if c.replace(".", "").isdigit() else c or None for c in row.split(",")])
    if merge:
        book["lines"].merge_cells(merge)
    book.save("net.xlsx")
    return "net.xlsx"


PER_UNIT = [(a, b, r / 12.1, x / 12.1, p / 1e4, q / 1e4) for a, b, r, x, p, q in FEEDER]
LAYOUTS = {
    "usual headers": {
        "a": "Branch No.,Sending Bus,Receiving Bus,Rohm,X [Ω],Imax (Amper)|" + text("{n},{0},{1},{2},{3},200"),
        "b": "Bus No.,P Load (W),kvar load|" + text("{1},{4}000,{5}"),
    },
    "no units": {"feeder": "Sl,From,To,R,X,PL,QL|" + text("{n},{0},{1},{2},{3},{4},{5}")},
    "no headers": {"linedata5bus": text("{n} {0}  {1} {2} {3} 150"), "loaddata5bus": text("{1}\t1\t{4}\t{5}")},
    "headers that say nothing": {"a": "A,B,C,D|" + text("{0},{1},{2},{3}"), "b": "0,1,2|" + text("{1},{4},{5}")},
    "loads by row number": {"lines": LINES, "loaddata": "0 0|" + text("{4} {5}")},
    "per unit": {
        "a": "Base: 10 MVA|From,To,R (p.u.),X (pu),P (pu),Q (pu)|" + text("{0},{1},{2},{3},{4},{5}", PER_UNIT)
    },
    "several loads on a bus": {
        "buses": "bus,kV,type|1,11,slack|" + text("{1},11,PQ"),
        "lines": LINES,
        "loads": "id,node,p_kw,q_kvar|" + text("{n},{1},{4},0") + "|" + text("1{n},{1},0,{5}"),
    },
    "under one another": {"all": f"Bus data|{LOADS}||Line data|{LINES}|Tie lines|4,5,2,2"},
    "side by side": {"all": "bus,p_kw,q_kvar,,from,to,r_ohm,x_ohm|" + text("{1},{4},{5},,{0},{1},{2},{3}") + "|1,0,0"},
    "side by side with no gap": {
        "all": "from,to,r_ohm,x_ohm,Bus,p_kw,q_kvar|1,2,0.4,0.3,1,0,0|2,3,0.6,0.4,2,180,85|3,4,0.7,0.4,3,240,110|"
        "2,5,0.9,0.5,4,135,60|,,,,5,310,150"
    },
    "a header of two rows": {"a": "Sending,Receiving,R,X,Load,|bus,bus,(ohm),(ohm),kW,kvar|" + ONE.split("|", 1)[1]},
    "tabs that line up": {
        "a": "from\tto\tr_ohm\tx_ohm\tp_kw\tq_kvar|" + text("{0}\t\t{1}\t{2}\t{3}\t{4}\t{5}") + "|ties|4\t5\t2\t2"
    },
    "a rule below the header": {"a": ONE.replace("|", "|---,-,,-,-,-|", 1)},
    "a sheet of results": {"lines": LINES, "buses": LOADS, "results": "bus,p_kw,q_kvar|2,999,9"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_runs_once_its_advice_is_followed(layout):
    folder(**LAYOUTS[layout])
    keys = {} if "buses" in LAYOUTS[layout] and "loads" in LAYOUTS[layout] else advised(refusals())
    assert loss(**keys) == plain_loss()


def test_a_script_is_read_as_written_and_its_changes_are_named():
    lines, loads = (text(form).replace("|", ";\n") for form in ("{0} {1} {2} {3}", "{1}, {4}, {5}"))
    Path("a.m").write_text(f"clc; KVb = 11;\nl = [{lines}];\nm = [{loads}];\nl(:,3:4) = l(:,3:4) / 1.21;\nplot(m')")
    grid, warnings = read("a.m", **advised(refusals("a.m")))
    assert solve(grid).loss_kw == plain_loss()
    assert "l(:,3:4)" in warnings[0]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.permutations(FEEDER), st.lists(st.booleans(), min_size=4, max_size=4), st.integers(0, 4))
def test_a_load_is_at_the_far_end_however_its_row_is_typed(tmp_path_factory, rows, turned, tie_at):
    rows = [(*row[:2][:: -1 if turn else 1], *row[2:], 1) for row, turn in zip(rows, turned, strict=True)]
    rows.insert(tie_at, (5, 4, 2, 2, 0, 0, 0))
    path = tmp_path_factory.mktemp("feeder") / "a.csv"
    path.write_text("from,to,r_ohm,x_ohm,p_kw,q_kvar,status\n" + "\n".join(",".join(map(str, row)) for row in rows))
    assert loss(path, **KEYS) == plain_loss()


def test_loads_stay_where_they_are_typed_when_a_tie_feeds_them_from_behind():
    states = [(*row, int(row[1] != 3)) for row in FEEDER] + [(5, 4, 2, 2, 0, 0, 1)]
    folder(a="from,to,r_ohm,x_ohm,p_kw,q_kvar,status|" + text("{0},{1},{2},{3},{4},{5},{6}", states))
    assert list(read(kind=Elements, **KEYS)[0]["loads"].bus) == list("2345")


def test_transformers_generators_shunts_and_charging_agree_with_pandapower():
    def change(net):
        net.ext_grid.bus = pp.create_bus(net, 66)
        tap = {"tap_side": "hv", "tap_pos": -2, "tap_neutral": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
        pp.create_transformer_from_parameters(net, net.ext_grid.bus[0], 1, 2, 66, 11, 0.8, 7, 3, 0.4, **tap)
        pp.create_sgen(net, 4, 0.2, 0.01)
        pp.create_shunt(net, 5, -0.1)

    folder(
        lines="from,to,length_m,R (ohm/km),X (ohm/km),C (nF/km),Rating (MVA)|" + text("{0},{1},1000,{2},{3},300,2"),
        loads=LOADS,
        transformers="HV bus,LV bus,Sn (kVA),HV (kV),LV (kV),uk (%),Copper loss (kW),Pfe (kW),i0 (%),Tap,Tap step (%)|"
        "grid,1,2000,66,11,7,16,3,0.4,-2,2.5",
        generators="name,bus,p_mw,q_kvar,type|Roof,4,0.2,10,Solar",
        capacitors="bus,kvar|5,100",
        cases="case,bus,p_kw,q_kvar,generation_kw,generation_kvar|noon,4,10,5,300,7",
    )
    assert loss(source="grid") == peer(change, nf=300)
    elements, warnings = read(kind=Elements, source="grid")
    assert elements["lines"].max_current_a[0] == pytest.approx(2000 / 11 / 3**0.5)
    assert list(elements["generators"].loc[0, ["name", "kind"]]) == ["Roof", "pv"]
    assert list(elements["case_powers"].loc[0, ["case", "generation_kw", "generation_kvar"]]) == ["noon", 300, 7]
    assert not warnings


def test_per_unit_asks_once_for_a_base_and_a_key_against_it_is_warned_of():
    folder(lines=LINES.replace("r_ohm,x_ohm", "R (pu),X (pu)"), loads=LOADS)
    (error,) = errors(**KEYS)
    assert "network.base_mva" in error
    assert "ohm" not in error
    assert "network.base_mva" in read(columns={"r_ohm": "R (pu)", "x_ohm": "X (pu)"}, **KEYS)[1][0]


@pytest.mark.parametrize(
    ("header", "look"), [("Cap", "a rating"), ("Breaker", "a state"), ("Winter kW", "a load"), ("PV", "generation")]
)
def test_an_unused_column_that_may_matter_is_a_warning(header, look):
    folder(a=ONE.replace("|", f",{header},Owner|", 1) + ",5,us")
    (warning,) = read(**KEYS)[1]
    assert f'"{header}" is not used, and looks like {look}' in warning


def test_a_header_of_the_wrong_width_names_the_widths():
    folder(a=text("{0},{1},{2},{3}"))
    assert "a.csv has 4" in errors(header={"lines": ["from_bus", "to_bus", "r_ohm"]})[0]


def test_a_bus_without_coordinates_leaves_the_others_theirs():
    folder(lines=LINES, buses="bus,p_kw,q_kvar,lat,lon|1,0,0,,|" + text("{1},{4},{5},45.{n},10"))
    y_km = read(kind=Elements, **KEYS)[0]["buses"].y_km
    assert np.isnan(y_km[0])
    assert y_km[2] - y_km[1] == pytest.approx(11.113, rel=1e-3)


def test_degrees_under_x_and_y_are_noticed_and_the_advice_projects_them():
    folder(loads="x,y,p_kw|10.01,45.01,1|10.01,45.11,1")
    for kind, messages in ((Points, read(kind=Points)[1]), (Area, refusals(kind=Area))):
        assert len(messages) == 1
        found = read(kind=kind, **advised(messages))[0]
        assert np.ptp((found.xy if kind is Points else found.load_xy_km)[:, 1]) == pytest.approx(11.113, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Подстанция Северная, улица Ленина, деревня Ивановка", "cp1251"),
        ("节点编号,有功功率,无功功率,城东变电站,第一条线路", "gbk"),
        ("Subestação São João, Nº 3", "cp1252"),
    ],
)
def test_a_code_page_is_told_from_the_text(words, page):
    assert decode(words.encode(page), "a") == words


def test_lines_that_hardly_chain_are_known_by_their_name():
    folder(line_data="1,2,0.4,0.3|1,3,0.6,0.4|1,4,0.7,0.4", loads="bus,p_kw,q_kvar|2,10,5")
    assert advised(refusals())["header"] == {"lines": ["from_bus", "to_bus", "r_ohm", "x_ohm"]}


def test_the_voltage_of_the_source_among_the_buses_is_pointed_out():
    folder(lines=LINES, buses="bus,p_kw,q_kvar,vm_pu|1,0,0,1.05|" + text("{1},{4},{5},1"))
    assert advised(read(**KEYS)[1]) == {"source_pu": "1.05"}
    assert not read(**KEYS, source_pu=1.05)[1]


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"lines": "from,to,r_ohm,x_ohm,parallel|" + text("{0},{1},{2},{3},2")}, "number of circuits"),
        ({"lines": "from,to,r_ohm,x_ohm,parallel,tap|" + text("{0},{1},{2},{3},1,1")}, None),
        ({"lines": "首节点,末节点,r_ohm,x_ohm|" + text("{0},{1},{2},{3}")}, None),
        ({"loads": "bus,p_kw,q_kvar|" + text("{1},-{4},-{5}")}, "less than 0"),
        ({"loads": "bus,type,p_kw,q_kvar,pg_kw|1,1,0,0,0|2,2,9,3,50|3,3,9,3,0"}, "buses 2 have the type"),
        ({"generators": "bus,generator_type,vm_pu|1,slack,1"}, None),
    ],
)
def test_what_would_change_the_result_is_a_warning(tables, warning):
    folder(**{"lines": LINES, "loads": LOADS} | tables)
    assert [warning in each for each in read(**KEYS)[1]] == [True] * bool(warning)


def test_figures_that_come_from_keys_are_named_in_the_notes():
    folder(lines=LINES.replace("_ohm", "_pu"), loads="bus,p_kw|2,100")
    reading = Reading("net", ReadOptions(**KEYS, base_mva=10, power_factor=0.8))
    read_file(Path("net"), Grid, reading)
    for said in ("11 kV, from network.kv", "10 MVA, from network.base_mva", "0.8, from network.power_factor"):
        assert sum(said in note for note in reading.notes) == 1


def test_no_key_is_offered_for_a_column_that_cannot_be_right():
    folder(lines="from,to,price|" + text("{0},{1},{4}"), buses="0,0,1.05|-4,-2.5,1|2,0.5,1.04")
    assert not {"columns", "header"} & set(advised(refusals(**KEYS)))
