"""Formats that we know and do not read. Each is refused by its name, with what to export instead."""

import re
from pathlib import PurePosixPath
from typing import NamedTuple, NoReturn

from expt.errors import InputError, Message
from expt.formats.interface import Format, Input
from expt.formats.tables.grid_vocabulary import LINES
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.vocabulary import LOADS
from expt.networks.area import Area
from expt.networks.elements import Elements
from expt.networks.points import Points
from expt.networks.reading import Reading

HEAD = 20_000  # how much of a file is searched
TABLES = "export its buses, lines and loads as CSV or XLSX tables, with the columns in docs/tables.md"
LAYERS = "export its layers as GeoJSON or a GeoPackage, as QGIS does"
PANDAPOWER = "convert it with pandapower's converter, and save it with pandapower.to_json"
MATPOWER = "save it as a MATPOWER case with savecase"
UNPACK = "unpack it, and give the file or the folder"


class Foreign(NamedTuple):
    name: str
    suffixes: str  # by which it is known in a folder or an archive, and alone where `content` does not match
    content: str  # a pattern for the start of a file
    hint: str = TABLES


FOREIGN = [
    Foreign(
        "an OpenDSS model",
        "dss",
        r"(?im)^\s*new\s+(object=)?\"?(circuit|line|linecode|load|transformer)\.\S+.*\w="
        r"|^\s*(redirect|compile)\s.*\.dss",
    ),
    Foreign(
        "a PSS/E case",
        "raw rawx sav",
        r"(?i)0\s*/\s*END OF (BUS|SYSTEM-WIDE) DATA|\A.{0,80}/\s*PSS.{0,4}E-\d|\AFuP_pHyS|\"caseid\"\s*:",
        f"read its RAW file with MATPOWER's psse2mpc, and {MATPOWER}",
    ),
    Foreign("a PSLF case", "epc", r"(?m)^bus data\s+\["),
    Foreign("a PowerFactory export", "dgs pfd dz", r"(?m)^\$\$(General|Elm\w+);|dgs\.digsilent", PANDAPOWER),
    Foreign("a CIM or CGMES model", "rdf", r"xmlns:cim\w*\s*=", PANDAPOWER),
    Foreign("a PowSyBl network", "xiidm iidm jiidm", r"xmlns:iidm\s*="),
    Foreign(
        "a GridLAB-D model",
        "glm",
        r"(?m)^\s*(module\s+powerflow|object\s+(node|load|meter|\w+_line|line_\w+)[:\s\d]*\{)",
    ),
    Foreign(
        "a CYME study", "sxst xst", r"CYME_VERSION|CYMDIST_VERSION|(?m:^FORMAT_(SECTION|NODE|LOADS|LINE)=)|<Cyme\b"
    ),
    Foreign("an Access database, as Synergi, CYME and SINCAL keep", "mdb accdb", r"\A.{4}Standard (Jet|ACE) DB"),
    Foreign("a PSS SINCAL project", "sin", ""),
    Foreign("a NEPLAN project", "nepprj nep360 edt ndt", ""),
    Foreign("an ETAP project", "oti", ""),
    Foreign("a PowerWorld case", "pwb pwd", r"(?im)^DATA\s*\(\s*(bus|branch)\s*,\s*\["),
    Foreign("a GridCal or VeraGrid model", "gridcal veragrid", "", "export it as a MATPOWER case"),
    Foreign(
        "a Vision or Gaia network", "vnf gnf", "", "convert it to power-grid-model's JSON with power-grid-model-io"
    ),
    Foreign("an ANAREDE case", "pwf", r"(?m)^DBAR\s*$"),
    Foreign("a PSAT case", "", r"(?m)^\s*(Bus|SW)\.con\s*=", f"convert it with PSAT's psat2matpower, or {TABLES}"),
    Foreign("a UCTE case", "uct ucte", r"(?m)^##N\s*$", PANDAPOWER),
    Foreign(
        "an IEEE Common Data Format case",
        "",
        r"(?m)^BUS DATA FOLLOWS",
        f"read it with MATPOWER's cdf2mpc, and {MATPOWER}",
    ),
    Foreign(
        "a PowerModels case",
        "",
        r"\A\s*\{(?s:.*)\"(br_r|per_unit|data_model)\"\s*:",
        "write it as a MATPOWER case with export_matpower",
    ),
    Foreign(
        "a PYPOWER case",
        "",
        r"(?m)^\s*ppc\[[\"'](bus|baseMVA)[\"']\]\s*=",
        'save it as a MAT-file with scipy.io.savemat("case.mat", {"mpc": ppc})',
    ),
    Foreign("a Simulink model", "slx mdl", ""),
    Foreign(
        "a MAT-file of version 7.3 or a text file of Octave's",
        "",
        r"\AMATLAB 7\.3|\A# Created by Octave",
        "save it again with save -v7",
    ),
    Foreign(
        "a netCDF or HDF5 file",
        "nc h5 hdf5",
        r"\A(\x89HDF\r\n|CDF[\x01\x02\x05])",
        "if it is PyPSA's, write it with export_to_csv_folder",
    ),
    Foreign(
        "a Python pickle, which can run code when it is opened",
        "pkl pickle",
        r"\A\x80[\x02-\x05]",
        "if it is pandapower's and you trust it, open it there and save it with to_json",
    ),
    Foreign("a Parquet or Arrow table", "parquet feather", r"\A(PAR1[\0-\x1f]|ARROW1\0)", "save it as CSV"),
    Foreign("an SQLite database", "sqlite", r"\ASQLite format 3\0"),
    Foreign("a KML map", "kml kmz", r"<kml[\s>]", LAYERS),
    Foreign("an OpenStreetMap extract", "osm pbf", r"<osm\s", LAYERS),
    Foreign("a GML, GPX or TopoJSON map", "gml gpx topojson", r"xmlns:gml=|<gpx\s|\"type\"\s*:\s*\"Topology\"", LAYERS),
    Foreign("an Esri geodatabase or Esri JSON", "gdb gdbtable", r"\"geometryType\"\s*:\s*\"esri", LAYERS),
    Foreign("a QGIS project or a MapInfo layer", "qgs qgz mif", "", LAYERS),
    Foreign("a DXF or DWG drawing", "dxf dwg", r"\A(AC10\d\d\0|\s*0\s+SECTION\s+2\s)", LAYERS),
    Foreign("a PDF or Word document", "pdf docx doc", r"\A%PDF-", "copy its tables into a workbook"),
    Foreign("a picture", "", r"\A(\x89PNG|\xff\xd8\xff)", "type its figures into a workbook"),
    Foreign("an archive", "", r"\A(\x1f\x8b|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ)", UNPACK),
]


def _by_suffix(names: list[str]) -> Foreign | None:
    suffixes = {PurePosixPath(name).suffix[1:].lower() for name in names}
    return next((each for each in FOREIGN if suffixes & set(each.suffixes.split())), None)


def _by_content(given: Input) -> Foreign | None:
    start = given.data[:HEAD]
    texts = (
        start.decode("latin-1"),
        start.decode("utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "ignore"),
    )
    return next(
        (each for each in FOREIGN if each.content and any(re.search(each.content, text) for text in texts)), None
    )


def _foreign(given: Input) -> Foreign | None:
    if not given.path.is_dir():
        # Tables are known by their content, and may have been saved under any name, such as loads.raw.
        is_table = len(re.findall(r"(?m)^.*\d[,;\t]", given.text[:HEAD])) > given.text[:HEAD].count("\n") / 2
        named = None if is_table else _by_suffix([given.path.name])
        return _by_content(given) or named or (None if given.tables else _by_suffix(given.members))
    # A model's folder often has tables too, such as load shapes, but then none is called by a name of ours.
    if {squeeze(PurePosixPath(name).stem) for name in given.tables} & (LINES.names | LOADS.names):
        return None
    inside = [Input(given.path / name) for name in given.members if name.lower().endswith((".xml", ".txt"))][:20]
    found = next(filter(None, map(_by_content, inside)), None) or _by_suffix([given.path.name, *given.members])
    is_model = found and found.hint == TABLES and len(given.members) >= 2 * len(given.tables)
    return found if is_model or len(given.tables) <= sum(bool(_by_content(each)) for each in inside) else None


def _refuse(given: Input, reading: Reading) -> NoReturn:
    found = _foreign(given)
    assert found
    raise InputError(reading.subject, [Message(f"it is {found.name}, a format that expt does not read", found.hint)])


FORMAT = Format(
    "in a format that is not read",
    lambda given: bool(_foreign(given)),
    dict.fromkeys((Area, Elements, Points), _refuse),
    by_guess=True,
)
