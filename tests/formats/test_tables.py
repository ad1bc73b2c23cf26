"""Each built-in table, saved again as people save them, gives the cost of the clean one."""

import csv
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import expt
from expt.formats import text as limits
from expt.formats.tables import sheets
from tests.support import DATA, assert_page_is_sound, evaluate, folder, reference, run

CASES = {
    "jalilzade38": (reference("siting")[2], []),
    "padua54": (reference("expansion")[2], ["cost=expansion", "network.kv=15"]),
    "gomez23": (reference("expansion")[3], ["cost=construction", "network.kv=34.5", "network.source_pu=1.03"]),
}
IDS = {"load", "substation", "bus", "line", "from_bus", "to_bus", "conductor", "from_conductor", "to_conductor"}
# For each of our names: Portuguese, Spanish, and what the figures are multiplied by.
THEIRS = {
    "loads": ("Cargas", "Cargas"), "substations": ("Subestações", "Subestaciones"), "buses": ("Barras", "Nodos"),
    "lines": ("Linhas", "Líneas"), "conductors": ("Condutores", "Conductores"),
    "reconductoring": ("Recondutoramento", "Reconductorado"), "load": ("Carga", "Nombre"),
    "x_km": ("X (m)", "Este [m]", 1000), "y_km": ("Y (m)", "Norte [m]", 1000),
    "p_mw": ("Demanda (kVA)", "Demanda [kVA]", 1000 / 0.9), "substation": ("Subestação", "Subestación"),
    "transformer_mva": ("Transformador (kVA)", "Potencia del transformador kVA", 1000),
    "transformers": ("Nº de transformadores", "Transformadores"), "bus": ("Barra", "Nodo"),
    "p_kw": ("Potência ativa (MW)", "P [MW]", 0.001), "q_kvar": ("Potência reativa (Mvar)", "Q [Mvar]", 0.001),
    "line": ("Linha", "Línea"), "from_bus": ("De", "Desde"), "to_bus": ("Para", "Hasta"),
    "length_km": ("Comprimento em m", "Longitud m", 1000), "conductor": ("Condutor", "Conductor"),
    "max_current_a": ("Corrente máxima (A)", "Corriente máxima [A]"),
    "r_ohm_per_km": ("R (Ω/km)", "Resistencia ohm/km"),
    "cost_usd_per_km": ("Custo (US$/km)", "Costo USD/km"), "cost_usd": ("Custo (US$)", "Coste [USD]"),
    "capacity_mva": ("Capacidade (MVA)", "Capacidad MVA"), "existing": ("Existente", "Existente"),
}  # fmt: skip


def figures(rows, spell):
    def is_figure(name, cell):
        return name not in IDS and re.fullmatch(r"[\d.]+", cell)

    return [rows[0]] + [
        [spell(n, float(c)) if is_figure(n, c) else c for n, c in zip(rows[0], row, strict=True)] for row in rows[1:]
    ]


def translated(rows, language):
    rows = figures(rows, lambda name, value: repr(value * [*THEIRS.get(name, "ab"), 1][2]))
    return [[THEIRS.get(name, [name] * 2)[language] for name in rows[0]], *rows[1:]]


def cluttered(rows):
    body = [["", *(f" {cell} " for cell in row[::-1]), "", "seen"] for row in rows]
    body[0] = [cell.upper() for cell in body[0][:-1]] + ["Remark"]
    return [["Network of 2030"], [], *body[:2], [], *body[2:], ["", "Total", "99"], [], ["Source: our own survey"]]


def spreadsheet_ids(rows):
    return [rows[0]] + [
        [f"{c or 0}.0" if n in IDS and (c or "0").isdigit() else c for n, c in zip(rows[0], row, strict=True)]
        for row in rows[1:]
    ]


FORMS = {
    "utf-8 with a mark": {"encoding": "utf-8-sig"},
    "utf-16 and tabs": {"encoding": "utf-16", "delimiter": "\t"},
    "old Mac line ends": {"end": "\r"},
    "decimal commas": {
        "delimiter": ";",
        "change": lambda rows: figures(rows, lambda _, v: f"{v:,.6f}".translate(str.maketrans(",.", ".,"))),
    },
    "thousands in quotes": {"change": lambda rows: figures(rows, lambda _, value: f"{value:,.6f}")},
    "clutter": {"change": cluttered},
    "ids as 1.0": {"change": spreadsheet_ids},
    "Spanish in Windows-1252": {"encoding": "cp1252", "language": 1},
    "a Portuguese workbook": {"workbook": True, "language": 0},
    "a cluttered workbook": {"workbook": True, "change": cluttered},
}


def save(network, encoding="utf-8", delimiter=",", end="\r\n", change=list, language=None, workbook=False):
    path, book = Path("Rede São João [2030], v2"), openpyxl.Workbook()
    path.mkdir()
    for file in (DATA / network).iterdir():
        rows, name = change(list(csv.reader(file.read_text().splitlines()))), file.stem
        if language is not None:
            rows, name = translated(rows, language), THEIRS[name][language]
        csv.writer(buffer := io.StringIO(), delimiter=delimiter, lineterminator=end).writerows(rows)
        (path / f"{name}.csv").write_bytes(buffer.getvalue().encode(encoding))
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in row])
    if workbook:
        book.save(path := Path(f"{path}.xlsx"))
    return ["network=file", f"network.path={path}"]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("network", CASES)
def test_each_form_gives_the_cost_of_the_clean_tables(network, form):
    case, overrides = CASES[network]
    assert evaluate(case["plan"], *save(network, **FORMS[form]), *overrides).costs == pytest.approx(
        case["costs"], abs=1
    )


def demand(text, *overrides):
    return list(1000 * expt.load([*folder(loads=text), *overrides]).area.demand)


def test_an_ambiguous_number_is_settled_by_the_rest_of_the_file_or_asked_about():
    assert demand("x_km;y_km;p_kw|1;2,5;1.234") == pytest.approx([1234])
    assert demand("x_km;y_km;p_kw|1;2.5;1.234") == pytest.approx([1.234])
    assert demand("x_km;y_km;p_kw|1;2;1,234", "network.decimal=point") == pytest.approx([1234])
    with pytest.raises(expt.InputError, match=r"row 2: p_kw is .1,234., which may be 1234 .network.decimal=point"):
        demand("x_km;y_km;p_kw|1;2;1,234")


def test_unknown_headers_get_a_hint_that_names_a_column_of_figures_and_one_of_names():
    tables = folder(loads="Site,x_km,y_km,Winter MD,Notes|Mill,0,0,900,old|Farm,9,1,300,old")
    with pytest.raises(
        expt.InputError, match=r'among Site, x_km, y_km, Winter MD, Notes.*"network.columns.p_kw=Winter MD"'
    ):
        run(*tables)
    assert '"network.columns.load=Site"' in run(*tables, "network.columns.p_kw=Winter MD").notes[0]
    assert set(run(*tables, "network.columns.p_kw=Winter MD", "network.columns.load=Site").plan["assignment"]) == {
        "Mill",
        "Farm",
    }


def test_a_unit_is_never_guessed():
    with pytest.raises(expt.InputError, match=r"network\.columns\.p_kw=Demanda"):
        demand("x_km,y_km,Demanda|1,2,3")
    assert demand("x_km,y_km,Demanda|1,2,3", "network.columns.p_mw=Demanda") == [3000]
    with pytest.raises(expt.InputError, match="could each be p"):
        demand("x_km,y_km,Demand kW,Load MW|1,2,3,4")


def test_every_fault_is_listed_with_its_row_and_id():
    with pytest.raises(expt.InputError) as error:
        demand("load,x_km,y_km,p_mw,substation|007,1,1,n/a,|007,1,inf,2,|Vila Nova,1,1,-1,9|d,1,1,2,5,7")
    assert [re.search(r"row (\d)", message)[1] for message in sorted(error.value.faults)] == list("2334455")
    assert 'load "Vila Nova"' in str(error.value)


def test_loads_that_share_a_name_are_told_apart_on_request():
    tables = folder(loads="name,x_km,y_km,p_mw|a,1,1,2|a,2,2,2")
    with pytest.raises(expt.InputError, match="number_repeats=true"):
        expt.load(tables)
    assert expt.load([*tables, "network.number_repeats=true"]).area.loads == ["a", "a (row 3)"]


def test_a_last_row_that_lacks_its_figures_is_a_fault_and_not_a_note():
    with pytest.raises(expt.InputError, match="row 3"):
        demand("load,x_km,y_km,p_mw|a,1,1,2|Santa Rita do Sul,,,")


def test_a_figure_that_suggests_a_wrong_unit_gets_a_warning():
    with pytest.warns(UserWarning, match="check the unit"):
        demand("x_km,y_km,p_mw|1,2,3000")


def test_degrees_are_projected_and_given_back():
    tables = folder(loads="name,lat,lon,p_mw|a,45,10,1|b,45.1,10,1|c,45,10.1,1")
    area = expt.load(tables).area
    # At 45° a degree is 111.132 km to the north and 78.847 km to the east (WGS 84).
    assert np.hypot(*(area.load_xy_km[1:] - area.load_xy_km[0]).T) == pytest.approx([11.1132, 7.8847], rel=2e-4)
    site = {
        "id": "s",
        "x_km": area.load_xy_km[1, 0],
        "y_km": area.load_xy_km[1, 1],
        "transformers": 1,
        "transformer_mva": 15,
    }
    result = evaluate({"new_substations": [site], "assignment": {"a": "s", "c": "s"}}, *tables)
    shapes = [feature["geometry"] for feature in json.loads((result.folder / "plan.geojson").read_text())["features"]]
    assert result.plan["new_substations"][0]["latitude"] == pytest.approx(45.1)
    assert np.array([shape["coordinates"] for shape in shapes if shape["type"] == "LineString"]) == pytest.approx(
        np.array([[[10, 45], [10, 45.1]], [[10.1, 45], [10, 45.1]]])
    )


def test_users_text_stays_text(command, browser):
    names = ["=SUM(A1)", "<script>alert(1)</script>", "$a_b^$ [bold]", "@x"]
    tables = folder(points="id,x,y,demand|" + "|".join(f"{name},{k},0,1" for k, name in enumerate(names)))
    _, printed = command("solver=teitz_bart", *tables, "cost=pmedian", "scenario=4", "report=true", "hydra.run.dir=out")
    cells = [cell for sheet in openpyxl.load_workbook("out/plan.xlsx") for row in sheet for cell in row]
    page = assert_page_is_sound(browser, "out/report.html")
    assert all(name in page and name in printed for name in names)
    assert {cell.data_type for cell in cells if cell.value in names} == {"s"}
    assert list(pd.read_csv("out/sites.csv")["site"]) == ["'=SUM(A1)", *names[1:3], "'@x"]
    assert list(expt.read_result("out").tables["sites"]["site"]) == names


def test_a_workbook_that_unpacks_to_too_much_is_refused():
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(limits.MAX_BYTES + 1))
    with pytest.raises(expt.InputError, match="unpacks to more"):
        expt.load(["network=file", "network.path=big.xlsx"])


def test_too_many_rows_are_refused():
    Path("big.csv").write_text("x_km,y_km,p_mw\n" + "1,1,1\n" * (sheets.MAX_ROWS + 200))
    with pytest.raises(expt.InputError, match="over the limit"):
        expt.load(["network=file", "network.path=big.csv"])
