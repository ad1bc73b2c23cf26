import json
import shutil
import warnings
from pathlib import Path

import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from expt.formats.registry import read_file
from expt.networks.area import Area
from expt.networks.grid import Grid
from expt.networks.points import Points
from expt.networks.reading import Reading, ReadOptions
from tests.formats.test_gis import PLACES
from tests.formats.test_pandapower import town
from tests.powerflow.test_power_flow import THREE_BUSES
from tests.problems.test_expansion import LAPSEE
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def test_a_file_that_does_not_fit_the_cost_is_offered_one_that_it_does(command):
    Path("case.txt").write_text(THREE_BUSES)
    status, printed = command("network=file", "network.path=case.txt", "cost=siting")
    assert status == 2
    assert "it is a MATPOWER case" in printed and "cost=check" in printed.splitlines()[-1]


def good_files():
    yield "matpower", THREE_BUSES.encode(), Grid
    yield "lapsee", LAPSEE.encode(), Grid
    yield "pandapower", pp.to_json(town()).encode(), Grid
    yield "geojson", json.dumps(PLACES).encode(), Area
    yield "pmed", b"3 3 1\n1 2 1\n2 3 4\n2 1 9\n", Points
    yield "pmedcap", b"1\n1 99\n2 1 5\n1 0 0 1\n2 1 1 1\n", Points
    yield "lorena", b"2 1\n0 0 9 1\n3 4 9 1\n", Points
    for name, kind in [("siting/valley.xlsx", Area), ("capacitors/feeder.csv", Grid), ("pmedian/villages.csv", Points)]:
        yield name, (ROOT / "examples" / name).read_bytes(), kind
    for table in ("buses", "lines", "conductors", "substations"):
        yield f"expansion/{table}", (ROOT / f"examples/expansion/{table}.csv").read_bytes(), Grid


DAMAGE = st.sampled_from(
    [b"", b"\n", b",", b";", b'"', b"-", b"0", b"9" * 30, b"1e999", b"nan", b"null", b"x", b"\x00", b"\xff", b"[", b" "]
)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "data", "kind"), list(good_files()), ids=[name for name, *_ in good_files()])
def test_a_damaged_file_gives_a_network_or_a_clear_error(name, data, kind):
    path = target = Path("file")
    if name.startswith("expansion"):
        path = Path(shutil.copytree(ROOT / "examples/expansion", "net"))
        target = path / f"{Path(name).name}.csv"
    options = ReadOptions(kv=11, source="SE" if "feeder" in name else None)
    # Most of a pandapower file is tables that are empty.
    span = data.find(b'"motor"') if name == "pandapower" else len(data)

    def read(content):
        target.write_bytes(content)
        with warnings.catch_warnings(action="ignore"):
            return read_file(path, kind, Reading(name, options))

    @settings(max_examples=40)
    @given(st.lists(st.tuples(st.integers(0, span), st.integers(0, 12), DAMAGE), min_size=1, max_size=3))
    def survives(edits):
        damaged = data
        for at, length, new in edits:
            damaged = damaged[:at] + new + damaged[at + length :]
        try:
            assert isinstance(read(damaged), kind)
        except expt.InputError as error:
            assert error.faults

    assert isinstance(read(data), kind)
    survives()
