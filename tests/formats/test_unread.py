"""What a user's file says is read, named in a warning or refused, and advice never contradicts it."""

import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

import expt
from expt.formats.remarks import stated
from tests.formats.test_hints import CASES, advised, file, loss_kw
from tests.support import INPUTS, folder, run

LINES = "from_bus,to_bus,r_ohm,x_ohm|a,b,1,0|b,c,0,0.001"
KEYS = ["network.kv=11", "network.source=a", "cost=check"]
# By hand: at 11 kV, V² - 11 V + 1 = 0 gives V = 10.90833 kV, and the loss is 1 Ω × (1 MW / V)².
LOSS_KW = pytest.approx(8.40396, abs=1e-4)


def refusal(*overrides):
    with pytest.raises(expt.InputError) as refused:
        run(*overrides)
    return str(refused.value)


@pytest.mark.parametrize(
    ("header", "labels"),
    [("Year", [2030, 2035]), ("Etapa", [1, 2]), ("Hour", [18, 3]), ("season", ["winter", "summer"])],
)
def test_rows_for_each_period_are_never_added_up(header, labels):
    rows = [f"{bus},{label},{kw},0" for label, kw in zip(labels, [500, 200], strict=True) for bus in "bc"]
    result = run(*folder(lines=LINES, loads="|".join([f"bus,{header},p_kw,q_kvar", *rows])), *KEYS)
    assert result.measures["loss_kw"][0] == LOSS_KW
    assert header in " ".join(result.warnings + result.notes)


def test_rows_that_differ_in_a_column_of_no_known_meaning_are_added_up_with_a_warning():
    loads = "bus,tariff,p_kw,q_kvar|b,T1,250,0|c,T1,250,0|b,T2,250,0|c,T2,250,0"
    result = run(*folder(lines=LINES, loads=loads), *KEYS)
    assert result.measures["loss_kw"][0] == LOSS_KW and "tariff" in result.warnings[0]


@pytest.mark.parametrize(
    "tables",
    [
        {"lines": "from_bus,to_bus,year,r_ohm,x_ohm|a,b,2030,1,0|b,c,2030,1,0|a,b,2035,2,0|b,c,2035,2,0"},
        {"generators": "bus,year,p_kw|b,2030,100|c,2030,100|b,2035,300|c,2035,300"},
    ],
    ids=lambda tables: next(iter(tables)),
)
def test_in_another_table_such_rows_are_refused(tables):
    assert '"year"' in refusal(*folder(**{"lines": LINES, "loads": "bus,p_kw,q_kvar|b,1000,0"} | tables), *KEYS)


@pytest.mark.parametrize(
    ("column", "is_named"), [("coincidence", True), ("growth (%)", True), ("Owner", False), ("Street name", False)]
)
def test_a_column_of_the_user_s_own_is_named_unless_it_only_describes(column, is_named):
    result = run(*folder(lines=LINES, loads=f"bus,p_kw,q_kvar,{column}|b,1000,0,7"), *KEYS)
    assert any(column in warning for warning in result.warnings) == is_named


def test_a_phase_shift_in_a_table_of_lines_is_read():
    lines = "from_bus,to_bus,r_ohm,x_ohm,turns_ratio,turns_shift_degree,p_kw,q_kvar|a,b,1,0,1,30,1000,0"
    assert list(expt.load([*folder(lines=lines), *KEYS]).grid.lines.shift_degree) == [30]


UNIT = "hv_bus,lv_bus,rating_kva,hv_kv,lv_kv,vk_percent,vkr_percent,max_loading_percent|a,b,400,11,0.4,{}"
TABLES = {"lines": "from_bus,to_bus,r_ohm,x_ohm|b,c,0.01,0.01", "loads": "bus,p_kw,q_kvar|c,350,100"}


def as_xlsx(tables):
    book = openpyxl.Workbook()
    for name, text in tables.items():
        sheet = book.create_sheet(name)
        for row, line in enumerate(text.split("|"), 1):
            for column, cell in enumerate(line.split(","), 1):
                if cell.endswith("%"):
                    sheet.cell(row, column, float(cell[:-1]) / 100).number_format = "0.0%"
                else:
                    sheet.cell(row, column, float(cell) if cell[0].isdigit() else cell)
    book.save("net.xlsx")
    return ["network=file", "network.path=net.xlsx"]


def as_ods(tables):
    def cell(text):
        typed = f'"float" office:value="{text}"' if text[0].isdigit() else '"string"'
        if text.endswith("%"):
            typed = f'"percentage" office:value="{float(text[:-1]) / 100}"'
        return f"<table:table-cell office:value-type={typed}><text:p>{text}</text:p></table:table-cell>"

    body = ""
    for name, text in tables.items():
        rows = ["".join(map(cell, row.split(","))) for row in text.split("|")]
        body += f'<table:table table:name="{name}">'
        body += "".join(f"<table:table-row>{row}</table:table-row>" for row in rows) + "</table:table>"
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        body = f"<office:spreadsheet>{body}</office:spreadsheet>"
        book.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    Path("net.ods").write_bytes(buffer.getvalue())
    return ["network=file", "network.path=net.ods"]


def as_xls(tables):
    """The same tables, written once with xlwt."""
    return ["network=file", f"network.path={INPUTS}/percent_cells_xls/net.xls"]


def as_csv(tables):
    return folder(**tables)


@pytest.mark.parametrize("saved", [as_xlsx, as_ods, as_xls, as_csv])
def test_a_cell_that_shows_a_percentage_is_read_as_it_shows(saved):
    plain = run(*folder("plain", transformers=UNIT.format("6,1,80"), **TABLES), *KEYS)
    shown = run(*saved({"transformers": UNIT.format("6%,1%,80%"), **TABLES}), *KEYS)
    assert shown.total_cost == pytest.approx(plain.total_cost) and shown.violations == plain.violations
    assert "80%" in " ".join(shown.violations)


def test_a_negative_load_is_called_generation():
    assert "negative load at bus 3 is generation" in " ".join(run(*file("negative_load_no_feed_in")).notes)


@pytest.mark.parametrize(
    ("case", "expected_kw"),
    [("base_in_note_row", 11.5707), ("voltage_in_note_row", 11.5707), ("headerless_tie_flag", 18.4146)],
)
def test_pasted_advice_gives_the_file_s_own_network(command, case, expected_kw):
    typed = [*file(case), *CASES[case]["overrides"], "cost=check", "hydra.run.dir=out"]
    assert command(*advised(command(*typed)[1]))[0] == 0
    assert loss_kw() == pytest.approx(expected_kw, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "key", "values"),
    [
        ("Base values: 5,000 kVA and 13,8 kV", "base_mva", [5]),
        ("Base values: 5,000 kVA and 13,8 kV", "kv", [13.8]),
        ("Vbase = 12660", "kv", [12.66]),
        ("Sbase (MVA): 10", "base_mva", [10]),
        ("fed by a 2.5 MVA transformer", "base_mva", []),
        ("A 33/11 kV substation; base 11 kV", "kv", [11]),
        ("voltage = 1.0", "kv", []),
        ("all loads at power factor 0.85", "power_factor", [0.85]),
    ],
)
def test_what_a_note_states_is_found_however_it_is_worded(text, key, values):
    assert stated(text, key) == values


def test_of_two_voltages_in_a_note_neither_is_offered_and_one_that_contradicts_the_key_is_a_warning():
    tables = {"lines": f"Feeders at 13.8 kV and 22 kV,,,|{LINES}", "loads": "bus,p_kw,q_kvar|b,1000,0"}
    said = refusal(*folder(**tables), *KEYS[1:])
    assert "13.8, 22" in said.replace(" and", ",") and "network.kv=1" not in said
    tables["lines"] = f"Feeder at 13.8 kV,,,|{LINES}"
    assert "the file mentions 13.8" in " ".join(run(*folder(**tables), *KEYS).warnings)


@pytest.mark.parametrize("encoding", ["plain", "bom", "utf16", "cp1252"])
def test_a_config_is_read_in_every_encoding_that_windows_saves(command, encoding):
    config = ["--config-dir", INPUTS / "yaml_from_windows/conf", f"+extra={encoding}"]
    status, printed = command(*config, *file("bus_and_load_tables"), *CASES["bus_and_load_tables"]["overrides"])
    assert status == 0 and "5 low voltages" in printed, printed
