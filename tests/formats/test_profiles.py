"""Profiles are read from every source, and what is wrong with them is named with its row."""

import json
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from expt.errors import InputError
from expt.formats.held import Content, Held
from expt.formats.sources import File, Matpower
from expt.formats.tables.requests import read_requests
from expt.networks.grid import KVA, Grid
from expt.networks.injections import CONSTANT
from expt.networks.profiles import ProfileOptions
from expt.networks.reading import Reading
from expt.operation.year.steps import every_step

TABLES = {
    "buses": "bus,name,voltage_kv\n1,,11\n2,Mill,11\n3,,11\n4,,11\n5,,11\n",
    "substations": "bus,voltage_pu\n1,1\n",
    "lines": "from_bus,to_bus,r_ohm,x_ohm\n1,2,0.1,0.1\n2,3,0.1,0.1\n3,4,0.1,0.1\n4,5,0.1,0.1\n",
    "loads": "bus,p_kw,q_kvar,profile\n2,100,50,homes\n3,40,10,shop\n",
    "generators": "bus,p_kw,q_kvar,kind,profile\n4,200,20,pv,sun\n",
}
UNNAMED = {"loads": "bus,p_kw,q_kvar\n2,100,50\n3,40,10\n", "generators": "bus,p_kw,kind\n4,200,pv\n"}
FACTORS = """time,homes,shop,sun
2024-06-01 10:00,0.5,1,0
2024-06-01 10:30,0.25,0.5,0.75
2024-06-01 11:00,1,0,0.5
"""
NET_KVA = [[50 + 25j, 40 + 10j, 0], [25 + 12.5j, 20 + 5j, -150 - 15j], [100 + 50j, 0, -100 - 10j]]  # at buses 2 to 4
ASKED = ProfileOptions()
HOURLY = ProfileOptions(step_minutes=60)


def read_source(source, options=ASKED):
    reading = Reading(source.subject, source, profiles=options)
    return source.read(Grid, reading), reading


@pytest.fixture
def read(tmp_path):
    def read(profiles, options=ASKED, keys=None, **tables):
        for name, text in (TABLES | tables | {"profiles": profiles}).items():
            if text is not None:
                (tmp_path / f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_source(File(path=str(tmp_path), **(keys or {})), options)

    return read


@pytest.fixture
def errors(read):
    def errors(*given, **more):
        with pytest.raises(InputError) as raised:
            read(*given, **more)
        return raised.value.faults

    return errors


def net_kva(grid, buses="234"):
    steps = every_step(grid)
    rows = np.arange(grid.profiles.steps)
    return KVA * (steps.load.at(rows) - steps.generation.at(rows))[:, [grid.buses.index(bus) for bus in buses]]


def said(messages):
    return "\n".join(map(str, messages))


def frame(text):
    rows = [line.split(",") for line in text.splitlines()]
    return pd.DataFrame(rows[1:], columns=rows[0])


def factors_frame():
    return frame(FACTORS).set_index("time").astype(float).set_axis(pd.to_datetime(frame(FACTORS)["time"].tolist()))


def stamped(stamps, header="time"):
    return f"{header},homes,shop,sun\n" + "".join(f"{stamp},1,1,1\n" for stamp in stamps)


def test_elements_follow_the_columns_that_they_name(read):
    grid, reading = read(FACTORS)
    assert net_kva(grid) == pytest.approx(np.array(NET_KVA))
    assert grid.profiles.step_hours == 0.5
    assert grid.profiles.step_name(1) == "step 2 (2024-06-01 10:30)"
    assert grid.profiles.row_of(1) == "profiles.csv, row 3"
    assert grid.profiles.factors.flags.c_contiguous
    assert not reading.warnings


def test_profiles_that_are_not_asked_for_are_not_read(read):
    grid, reading = read(b"bus,p_kw\n\0\xff", None)
    assert grid.profiles is None
    assert KVA * grid.load_pu.sum() == pytest.approx(140 + 60j)
    assert not reading.warnings
    assert "cost.profiles=true" in reading.notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        FACTORS.replace(",", ";").replace(".", ","),
        FACTORS.replace(",", "\t"),
        FACTORS.replace("\n", "\r\r\n"),
        FACTORS.replace("\n", "\r"),
        FACTORS.replace("\n", ",\n") + ",,,,\n\n",
        FACTORS.encode("utf-16"),
        ("Perfis de São João\n\n" + FACTORS).encode("cp1252"),
        "sep=;\n" + FACTORS.replace(",", ";"),
        FACTORS.replace("time", "date,time").replace(" ", ","),
        FACTORS.replace("time", '"time\nof day"').replace("2024-06-01", "01.06.2024"),
        FACTORS.replace("2024-06-01", "6/13/24").replace("0,", "0 AM,", 1),
        FACTORS.replace("2024-06-01 ", ""),
        "date,time,homes,shop,sun\n1.6.2024,23:00-23:30,0.5,1,0\n1.6.2024,23:30-00:00,0.25,0.5,0.75\n"
        "2.6.2024,00:00-00:30,1,0,0.5\n",
        FACTORS.replace("sun\n", "sun\n,pu,pu,pu\n"),
        FACTORS.replace("0.75", "75%"),
        FACTORS.replace("sun", "Sun (%)").replace("0.75", "75").replace("0,0.5\n", "0,50\n"),
    ],
)
def test_a_table_is_read_however_it_was_saved(read, text):
    grid, reading = read(text)
    assert net_kva(grid) == pytest.approx(np.array(NET_KVA))
    assert grid.profiles.step_hours == 0.5
    assert not reading.warnings


def test_a_decimal_comma_that_comes_late_is_seen(read):
    text = "homes;shop;sun\n" + "0;0;0\n" * 500 + "1,250;0,5;0\n"
    assert net_kva(read(text, HOURLY)[0])[-1].real == pytest.approx([125, 20, 0])


def test_one_column_may_have_decimal_commas(read):
    grid, _ = read("homes\n0,5\n0,25\n1\n", HOURLY, loads=TABLES["loads"].replace("shop", "homes"), generators=None)
    assert net_kva(grid, "2").ravel().real == pytest.approx([50, 25, 100])


def test_a_wide_table_with_semicolons_is_read_quickly(read):
    text = "homes;shop;sun;" + ";".join(f"profile_{number}" for number in range(200)) + "\n"
    started = time.process_time()
    assert read(text + ("0.123456;" * 202 + "1\n") * 200, HOURLY)[0].profiles.factors.shape == (200, 203)
    assert time.process_time() - started < 3


def test_reactive_power_may_have_its_own_profile(read):
    loads = "bus,p_kw,q_kvar,profile,q_profile\n2,100,50,H0,\n3,40,10,H0,constant\n5,10,10,constant,H0\n"
    generators = "bus,p_kw,q_kvar,profile\n4,200,20,H0\n"
    grid, reading = read("H0_pload,H0_qload,H0\n0.5,0.1,0.25\n", HOURLY, loads=loads, generators=generators)
    assert net_kva(grid, "2345")[0] == pytest.approx([50 + 5j, 20 + 10j, -50 - 5j, 10 + 1j])
    assert not reading.warnings


def test_a_row_with_load_and_generation_names_a_profile_for_each(read):
    loads = "bus,p_kw,q_kvar,generation_kw,profile,generation_profile\n2,100,50,8,homes,sun\n3,0,0,40,shop,\n"
    grid, _ = read(FACTORS, loads=loads, generators=None)
    assert net_kva(grid, "23")[1].real == pytest.approx([25 - 6, -20])


def test_caps_and_what_may_be_curtailed_are_read(read):
    generators = "bus,p_kw,kind,profile,cap_kw,curtailable\n4,200,pv,sun,120,\n5,9,wind,sun,,no\n5,9,chp,sun,,yes\n"
    grid, reading = read(FACTORS, generators=generators + "5,9,chp,sun,0,\n")
    assert grid.generators.cap_pu.tolist() == [0.12, np.inf, np.inf, 0]
    assert grid.generators.curtailable.tolist() == [True, False, True, False]
    assert not reading.warnings


def test_columns_of_kw_take_the_place_of_a_buss_elements(read):
    grid, reading = read("Mill,3 (MW),4\n80,0.02,0\n20,-0.01,150\n", HOURLY, **UNNAMED)
    assert net_kva(grid) == pytest.approx(np.array([[80 + 40j, 20 + 5j, 0], [20 + 10j, -10, -150]]))
    assert grid.generators.kind.tolist() == ["pv", "other"]
    assert KVA * grid.generators.power_pu == pytest.approx([200, 10])
    assert "bus 4 has only generators" in said(reading.notes)
    assert not reading.warnings


def test_a_net_column_is_parted_into_load_and_generation(read):
    loads = "bus,p_kw,q_kvar\n4,30,30\n4,10,-10\n"
    grid, _ = read("4\n20\n-150\n", HOURLY, loads=loads, generators=UNNAMED["generators"])
    steps = every_step(grid)
    assert KVA * steps.load.total_pu() == pytest.approx([20 + 10j, 0])
    assert KVA * steps.generation.total_pu() == pytest.approx([0, 150])
    assert grid.generators.kind.tolist() == ["pv"]


def test_both_layouts_may_be_mixed_and_a_named_column_is_no_bus(read):
    loads = "bus,p_kw,q_kvar,profile\n2,100,50,3\n3,40,10,constant\n4,10,0,\n"
    grid, reading = read("3,sun,4_kw\n0.5,0.25,8\n", HOURLY, loads=loads)
    assert net_kva(grid)[0] == pytest.approx([50 + 25j, 40 + 10j, 8 - 50 - 5j])
    assert not reading.warnings


def test_columns_may_be_of_energy_and_of_kvar(read):
    text = "2 (kWh),2 (kvar),5 (kW),5 (kvar)\n20,-7,3,1\n10,9,6,-2\n"
    grid, _ = read(text, ProfileOptions(step_minutes=15), **UNNAMED)
    assert net_kva(grid, "25") == pytest.approx(np.array([[80 - 7j, 3 + 1j], [40 + 9j, 6 - 2j]]))


def test_a_load_that_is_added_needs_a_power_factor(read, errors):
    assert "network.power_factor" in errors("5\n8\n4\n", HOURLY, **UNNAMED)[0]
    grid, _ = read("5\n8\n4\n", HOURLY, {"power_factor": 0.8}, **UNNAMED)
    assert net_kva(grid, "5").ravel() == pytest.approx([8 + 6j, 4 + 3j])


def test_unused_columns_are_kept_if_they_are_sound(read):
    grid, reading = read("note,homes,spare,shop,sun\nhot,0.5,0.125,1,0\n,0.25,0.375,0.5,0.75\n", HOURLY)
    assert grid.profiles.names == ["homes", "spare", "shop", "sun"]
    assert grid.profiles.factors.tolist() == [[0.5, 0.125, 1, 0], [0.25, 0.375, 0.5, 0.75]]
    assert 'column "note", "spare" is not used' in said(reading.warnings)


@pytest.mark.parametrize(
    ("text", "tables", "warning"),
    [
        ("homes,shop,sun\n4.5,1,1\n", {}, '"homes" (up to 4.5) is read as factors'),
        ("homes,shop,sun\n0.0002,1,1\n", {}, "shares of the energy"),
        ("homes,shop,sun\n1,1,-1\n", {}, "is negative"),
        ("2,3,4\n9,40,100\n", UNNAMED, '"2" (9 kW against 100)'),
        ("2,3,4\n90,40,100\n90,40,-1\n", UNNAMED | {"keys": {"power_factor": 1}}, "both signs"),
        ("2,4\n90,100\n", UNNAMED, "1 load (at bus 3) has no profile"),
        ("homes,shop,sun,3\n1,1,1,30\n", {}, "follows the column of its bus instead"),
    ],
)
def test_what_may_be_a_mistake_is_warned_of(read, text, tables, warning):
    assert warning in said(read(text, HOURLY, **tables)[1].warnings)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (None, "it has no profiles, though its elements name some (homes, shop, sun)"),
        ("time,homes\n", "it has no steps"),
        (FACTORS.replace("0.25", "n/a"), 'profiles.csv, row 3: column "homes" is "n/a"; give a number'),
        (FACTORS.replace("0.25", "inf"), 'row 3: column "homes" is "inf"'),
        ("Title\n\n" + FACTORS.replace("0.25", ""), 'row 5: column "homes" is empty'),
        (FACTORS.replace("0,0.5\n", "0\n"), 'row 4: column "sun" ends after 2 steps, and the table has 3'),
        (FACTORS.replace("0.75\n", "0.75\n\n"), "row 4: nothing is there"),
        (FACTORS + "2024-06-01 12:30,1,1,1\n", 'row 5: column "time" goes from "2024-06-01 11:00" to'),
        (FACTORS + "2024-06-01 11:00,1,1,1\n", "again"),
        (FACTORS + "2024-06-01 09:00,1,1,1\n", "which is earlier"),
        (FACTORS + "Total,1.75,1.5,1.25\n", 'row 5: column "time" is "Total"'),
        (stamped([1, 2, 3, 5], "step"), 'row 5: column "step" goes from "3" to "5", so 1 step is missing'),
        (FACTORS.replace("homes", "home"), 'loads.csv, row 2: profile "homes" has no column in profiles.csv; did you'),
        (FACTORS.replace("homes", "homes (kW)"), "a profile that is named holds factors"),
        (FACTORS.replace("shop", "sun"), 'columns C, D are all headed "sun"'),
        (FACTORS.replace("0.25", "0,25"), 'row 3: column E holds "0.75", and has no header'),
        (stamped(range(300), "step") + "300,0,5,1,1\n", "row 302: it has more cells than the header"),
        (FACTORS.replace("0.25", "25"), 'row 3: column "homes" is 25, too much for a factor'),
        ("homes;shop;sun\n1,250;1;1\n", "network.decimal=comma"),
        ("homes,shop,sun\n1,1,1\n", "as in cost.step_minutes=60"),
    ],
)
def test_an_error_names_its_place(errors, text, error):
    assert error in said(errors(text))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("a,b\n1,1\n", "no load or generator follows any of its columns (a, b)"),
        ("2\n0.9\n", 'column "2" reaches 0.9 kW, and bus "Mill" (2) has 100 kW'),
        ("2\n90000\n", "head it with its unit"),
        ("2,Mill\n90,90\n", "are both of bus"),
        ("2 (A)\n90\n", "give kW"),
        ("2 (kvar)\n90\n", "has no column of kW beside it"),
    ],
)
def test_a_wrong_column_of_a_bus_is_refused(errors, text, error):
    assert error in said(errors(text, HOURLY, **UNNAMED))


def test_errors_come_several_at_once_but_not_in_thousands(errors):
    found = errors("homes,shop,sun\n1,1,1\n" + "x,1,1\n1,,1\n" * 2000 + "1,1,1\n", HOURLY)
    assert len(found) == 8
    assert "1,997 more cells" in found[3]


@pytest.mark.parametrize(
    ("zone", "minutes", "form"),
    [
        ("Europe/Berlin", 15, "%d.%m.%Y %H:%M"),
        ("Europe/London", 60, "%Y-%m-%dT%H:%M:%S%z"),
        ("America/Chicago", 60, "%m/%d/%Y %I:%M %p"),
        ("Australia/Sydney", 30, "%Y-%m-%d %H:%M"),
    ],
)
def test_summer_time_is_ordinary(read, form, zone, minutes):
    stamps = pd.date_range("2023-03-01", "2023-11-10", freq=f"{minutes}min", tz=zone).strftime(form)
    grid, reading = read(stamped(stamps))
    assert grid.profiles.steps == len(stamps)
    assert grid.profiles.step_hours == minutes / 60
    assert not reading.warnings


@pytest.mark.parametrize("missing", ["2023-03-22 02:00", "2023-04-02 02:00", "2023-03-19 14:00"])
def test_another_missing_hour_is_a_gap(errors, missing):
    stamps = pd.date_range("2023-03-01", "2023-04-10", freq="h", tz="Europe/Berlin").strftime("%Y-%m-%d %H:%M")
    [error] = errors(stamped(stamps.drop(missing)))
    assert "1 step is missing" in error


def test_a_date_may_come_with_the_hours_of_its_day(read):
    stamps = [f"2024-01-{day:02},{hour}" for day in (1, 2) for hour in range(1, 25)]
    assert read(stamped(stamps, "date,hour"))[0].profiles.hours == 48


@pytest.mark.parametrize(("rows", "hours"), [(8760, 1), (35136, 0.25)])
def test_rows_that_make_a_year_tell_the_step(read, rows, hours):
    assert read(stamped(range(rows), ""))[0].profiles.step_hours == hours


def test_a_key_that_contradicts_the_stamps_is_refused(errors):
    assert "30 minutes apart, and cost.step_minutes is 60" in errors(FACTORS, HOURLY)[0]


def test_a_table_past_the_limit_is_refused_before_its_cells_are_read(errors):
    text = ",".join(f"p{number}" for number in range(1000)) + "\n" + ("1," * 999 + "1\n") * 60 + "x\n" * 100_000
    started = time.process_time()
    assert "the limit is 100,000,000 steps × profiles" in errors(text)[0]
    assert time.process_time() - started < 2


def test_a_long_table_takes_little_more_memory_than_its_numbers(tmp_path):
    text = "homes,shop,sun," + ",".join("abcdefghijklmnopq") + "\n" + ("0.125000," * 19 + "1\n") * 200_000
    (tmp_path / "year.csv").write_text(text)
    source = Held(content=Content({name: frame(text) for name, text in TABLES.items()}))
    tracemalloc.start()
    grid, _ = read_source(source, ProfileOptions(tmp_path / "year.csv", 60))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert grid.profiles.factors.shape == (200_000, 20)
    assert peak < grid.profiles.factors.nbytes + 30e6


def test_a_file_of_its_own_serves_any_format(tmp_path):
    (tmp_path / "year.csv").write_text("18,33\n45,-20\n90,30\n")
    grid, reading = read_source(Matpower(case="case33bw"), ProfileOptions(tmp_path / "year.csv", 60))
    assert net_kva(grid, ["18", "33", "2"]) == pytest.approx(
        np.array([[45 + 20j, -20, 100 + 60j], [90 + 40j, 30 + 20j, 100 + 60j]])
    )
    assert "30 loads" in said(reading.warnings)


def test_a_file_of_its_own_is_no_table_of_the_folder(read, tmp_path):
    grid, reading = read(None, ProfileOptions(tmp_path / "load year.csv"), **{"load year": FACTORS})
    assert net_kva(grid) == pytest.approx(np.array(NET_KVA))
    assert not reading.warnings


def test_a_workbook_has_them_on_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "feeder.xlsx") as book:
        factors_frame().to_excel(book, sheet_name="Profiles", startrow=2)
        for name, text in TABLES.items():
            frame(text).to_excel(book, sheet_name=name, index=False)
    source = File(path=str(tmp_path / "feeder.xlsx"))
    grid, _ = read_source(source)
    assert net_kva(grid) == pytest.approx(np.array(NET_KVA))
    assert grid.profiles.row_of(0) == 'feeder.xlsx, sheet "Profiles", row 4'
    assert not read_source(source, None)[1].warnings


@pytest.mark.parametrize("profiles", [factors_frame(), factors_frame().tz_localize("Europe/Lisbon"), frame(FACTORS)])
def test_a_dataframe_has_them(profiles):
    before = profiles.copy()
    net = {name: frame(text) for name, text in TABLES.items()} | {"profiles": profiles}
    grid, reading = read_source(Held(content=Content(net)))
    assert net_kva(grid) == pytest.approx(np.array(NET_KVA))
    assert grid.profiles.step_hours == 0.5
    assert profiles.equals(before)
    assert not reading.warnings


MAPPING = {
    "lines": {"file": "lines.csv", "rows": [2, 5], "columns": {"from_bus": 1, "to_bus": 2, "r_ohm": 3, "x_ohm": 4}},
    "loads": {"file": "loads.csv", "rows": [2, 3], "columns": {"bus": 1, "p_kw": 2, "q_kvar": 3, "profile": 4}},
}


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (FACTORS, {}),
        (FACTORS + "Total,9,9,9\n", {"rows": [2, 4]}),
        ("5,1\n2.5,0.5\n10,0\n", {"rows": [1, 3], "columns": {"homes": "A", "shop": "B"}, "scale": {"homes": 0.1}}),
        (FACTORS.replace("homes", "H 0"), {"columns": {"time": "A", "homes": "H 0", "shop": 3}}),
    ],
)
def test_a_mapping_says_where_they_are(read, text, told):
    keys = {"kv": 11, "source": "1", "tables": MAPPING | {"profiles": {"file": "year.csv", **told}}}
    grid, _ = read(None, ProfileOptions(step_minutes=30), keys, year=text)
    assert net_kva(grid, "23") == pytest.approx(np.array(NET_KVA)[:, :2])


def test_a_request_names_a_profile(read):
    grid, reading = read("homes,shop,sun,H0_pload\n1,1,1,1\n", HOURLY)
    rows = [{"kind": "load", "p_kw": 5, "bus": "2", "profile": name} for name in ("H0", "Shop", None, "sunn")]
    assert [each.profile for each in read_requests(rows[:3], grid, reading)] == ["H0_pload", "shop", ""]
    with pytest.raises(InputError, match='did you mean "sun"'):
        read_requests(rows, grid, reading)


def pandapower_net(profiles):
    """As much of one as is read."""
    line = {"from_bus": 0, "to_bus": 1, "length_km": 1, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.1}
    return {
        "bus": pd.DataFrame({"vn_kv": [11, 11]}),
        "line": pd.DataFrame([line]),
        "ext_grid": pd.DataFrame([{"bus": 0, "vm_pu": 1}]),
        "load": pd.DataFrame([{"bus": 1, "p_mw": 0.1, "q_mvar": 0.05, "profile": "lv"}]),
        "sgen": pd.DataFrame([{"bus": 1, "p_mw": 0.2, "q_mvar": 0.02, "profile": "lv", "cap_mw": 0.19, "type": "PV"}]),
        "storage": pd.DataFrame([{"bus": 1, "p_mw": 0.3, "profile": "battery"}]),
        "profiles": profiles,
    }


def as_json(value):
    if isinstance(value, pd.DataFrame):
        return {"_class": "DataFrame", "_object": value.to_json(orient="split")}
    return {name: as_json(each) for name, each in value.items()}


def pandapower_source(net, is_saved, folder):
    if not is_saved:
        return Held(content=Content(net))
    (folder / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": as_json(net)}))
    return File(path=str(folder / "net.json"))


@pytest.mark.parametrize("is_saved", [False, True])
def test_simbenchs_generators_keep_their_reactive_power(tmp_path, is_saved):
    time = ["01.01.2016 00:00", "01.01.2016 00:15"]
    profiles = {
        "load": pd.DataFrame({"time": time, "lv_pload": [0.5, 1], "lv_qload": [0.2, -0.4]}),
        "renewables": pd.DataFrame({"time": time, "lv": [0, 0.75]}),
        "powerplants": pd.DataFrame({"time": time}),
    }
    grid, reading = read_source(pandapower_source(pandapower_net(profiles), is_saved, tmp_path))
    assert net_kva(grid, "1").ravel() == pytest.approx([50 + 10j - 20j, 100 - 20j - 150 - 20j])
    assert grid.generators.q_profile.tolist() == [CONSTANT, CONSTANT]
    assert grid.generators.cap_pu[0] == pytest.approx(0.19)
    assert not reading.warnings

    profiles["renewables"] = profiles["renewables"][:1]
    with pytest.raises(InputError, match="it has 1 step, and"):
        read_source(pandapower_source(pandapower_net(profiles), is_saved, tmp_path))
    with pytest.raises(InputError, match="get_simbench_net"):
        read_source(pandapower_source(pandapower_net({}), is_saved, tmp_path))


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_pandapower_network_may_have_one_dataframe(tmp_path, is_saved):
    profiles = pd.DataFrame({"lv": [0.5, 0.25]}, pd.date_range("2024-01-01", periods=2, freq="10min"))
    grid, _ = read_source(pandapower_source(pandapower_net(profiles), is_saved, tmp_path))
    assert net_kva(grid, "1").ravel() == pytest.approx([-50 + 15j, -25 + 7.5j])
    assert grid.profiles.hours == pytest.approx(1 / 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_simbenchs_year_is_its_own_by_every_route(tmp_path):
    import pandapower
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    values = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    load_mva = values["load", "p_mw"].sum(axis=1) + 1j * values["load", "q_mvar"].sum(axis=1)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "folder").mkdir()
    simbench.pp2csv(net, str(tmp_path / "folder"), export_pp_std_types=False)
    for source in (Held(content=Content(net)), *(File(path=str(tmp_path / name)) for name in ("net.json", "folder"))):
        steps = every_step(read_source(source)[0])
        np.testing.assert_allclose(steps.load.total_pu(), load_mva, atol=1e-6)
        np.testing.assert_allclose(steps.generation.total_pu(), values["sgen", "p_mw"].sum(axis=1), atol=1e-6)
