import shutil
from pathlib import Path

import pytest

from expt.errors import InputError
from tests.formats.test_gis import read
from tests.support import ROOT


@pytest.mark.parametrize(
    ("name", "content", "word"),
    [
        ("model.txt", b"Clear\nNew Circuit.a basekv=11", "OpenDSS"),
        ("case", b"0, 100.0, 33\n\n\n1,'A',11,3\n0 / END OF BUS DATA", "PSS/E"),
        ("a.xml", b'<rdf:RDF xmlns:cim="c">', "CIM"),
        ("a.json", b'{"per_unit": true, "bus": {}}', "PowerModels"),
        ("a.p", b"\x80\x04\x95", "pickle"),
        ("a.mat", b"MATLAB 7.3 MAT-file\0", "save -v7"),
        ("a.pfd", b"\1\0\2", "PowerFactory"),
    ],
)
def test_a_known_format_is_refused_by_its_name(name, content, word):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=word):
        read(name)


def test_a_model_s_folder_is_refused_unless_it_has_our_tables():
    Path("model").mkdir()
    Path("model/Master.dss").write_text("Redirect Lines.dss")
    Path("model/Buscoords.csv").write_text("a,1,2")
    for path in ("model", shutil.make_archive("model", "zip", "model")):
        with pytest.raises(InputError, match="OpenDSS"):
            read(path)
    shutil.copytree(ROOT / "examples/expansion", "model", dirs_exist_ok=True)
    assert read("model", kv=11).buses
