"""The feeder of test_own_tables.py in workbooks and in scripts."""

import io
import zipfile
from pathlib import Path

import pytest

# From, to, ohms, and the load at the far end.
from tests.formats.test_own_tables import (
    FEEDER,
    KEYS,
    LOADS,
    ONE,
    advised,
    errors,
    loss,
    plain_loss,
    refusals,
    text,
    workbook,
)


def test_merged_cells_count_in_each_row():
    lines = "from,to,r_ohm,x_ohm,closed|" + text("{0},{1},{2},{3},yes") + "|4,5,1,1,no|3,5,1,1,"
    assert loss(workbook("E6:E7", lines=lines, loads=LOADS), **KEYS) == plain_loss()


@pytest.mark.parametrize(("cell", "cause"), [("=1=2", "E2 is a formula"), ("#REF!", "E2 holds the error #REF!")])
def test_a_cell_without_its_value_is_one_fault_where_it_is_read(cell, cause):
    rows = text("{0},{1},{2},{3},").replace("|", f"{cell}|", 1)
    (error,) = errors(workbook(lines=f"from,to,r_ohm,x_ohm,closed|{rows}", loads=LOADS), **KEYS)
    assert cause in error
    assert loss(workbook(lines=f"from,to,r_ohm,x_ohm,remark|{rows}", loads=LOADS), **KEYS) == plain_loss()


def ods(rows, formula=""):
    def cell(value):
        if value == formula:
            return '<table:table-cell table:formula="of:=1+1"/>'
        typed = f'"float" office:value="{value}"' if value[0].isdigit() else '"string"'
        return f"<table:table-cell office:value-type={typed}><text:p>{value}</text:p></table:table-cell>"

    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = "".join(
        f"<table:table-row>{''.join(map(cell, row.split(',')))}</table:table-row>" for row in rows.split("|")
    )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<office:spreadsheet><table:table table:name="a">{body}</table:table></office:spreadsheet>'
        book.writestr("content.xml", f"<office:document-content {spaces}>{table}</office:document-content>")
    Path("a.ods").write_bytes(buffer.getvalue())
    return "a.ods"


def test_an_ods_workbook_is_read_and_its_formulas_are_checked():
    assert loss(ods(ONE), **KEYS) == plain_loss()
    assert "E3 is a formula" in errors(ods(ONE, formula="240"), **KEYS)[0]


def test_a_damaged_xls_workbook_is_not_sent_to_a_code_page():
    Path("a.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600))
    assert "XLS workbook" in errors("a.xls")[0]


def script(*statements):
    Path("net.m").write_text("\n".join(statements).replace("|", "\n"))
    return "net.m"


def vector(name, column, start=""):
    return f"{name} = [{start}{', '.join(str(row[column]) for row in FEEDER)}];"


def test_complex_figures_of_a_script_take_two_columns():
    lines, loads = text("{0} {1} {2}+1i*{3}"), text("{1} {4} + {5}j")
    path = script(f"z = [% From  To  R+jX (ohms)|{lines}];", f"s = [% Bus  P+jQ (kVA)|{loads}];")
    assert loss(path, **KEYS) == plain_loss()


def test_vectors_of_a_script_are_loads_only_if_there_is_one_for_each_bus():
    lines = [vector(name, k) for k, name in enumerate(["fbus", "tbus", "R_ohm", "X_ohm"])]
    path = script("Vbase = 11000;", *lines, vector("Pload", 4, "0, "), vector("Qload", 5, "0, "))
    assert loss(path, **advised(refusals(path))) == plain_loss()
    matrix = "branch = [% from to r_ohm x_ohm|" + text("{0} {1} {2} {3}") + "];"
    assert "no column p_kw" in errors(script(matrix, vector("P_kw", 4), vector("Q_kvar", 5)), **KEYS)[0]
