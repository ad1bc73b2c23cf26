import io
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.matpower import from_mpc
from pandapower.pypower.makeYbus import makeYbus
from scipy.io import savemat

from expt.errors import InputError
from expt.formats.matlab import Workspace
from expt.formats.registry import read_file
from expt.networks.grid import Grid
from expt.networks.reading import Reading, ReadOptions
from expt.output.matpower import matpower_case
from expt.powerflow.plain import solve
from tests.support import evaluate, grid_folder, reference, run

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def peer_loss_kw(path):
    pp.runpp(net := from_mpc(str(path)), numba=False, tolerance_mva=1e-7)
    return -1000 * net.res_bus["p_mw"].sum() + 1000 * net.res_shunt["p_mw"].sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [reference("capacitors")[-1], reference("expansion")[2], None], ids=["taps", "padua54", "names"]
)
def test_an_exported_case_has_the_losses_that_were_reported(case):
    result = evaluate(case["plan"], *case["overrides"]) if case else run("solver=ahce", *grid_folder())
    for level, reported in enumerate(result.measures["loss_kw"], 1):
        path = result.folder / f"plan_level_{level}.m"
        assert peer_loss_kw(path) == pytest.approx(reported, rel=1e-5)
    again = run("solver=evaluate", "network=file", f"network.path={path}", "cost=reconfiguration")
    assert again.total_cost == pytest.approx(reported)


def read(text, **options):
    Path("case").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_file(Path("case"), Grid, reading := Reading("case", ReadOptions(**options))), reading


# 9 MW through 1 ohm at 10 kV arrives at 0.9 pu and loses 1 MW.
BUS = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1, 1], [2, 1, 9, 0, 0, 0, 1, 1, 0, 10, 1, 1.06, 0.88]]
FIELDS = {
    "baseMVA": 1,
    "bus": BUS,
    "gen": [[1, 0, 0, 9, -9, 1, 1, 1]],
    "branch": [[1, 2, 0.01, 0, 0, 0, 0, 0, 0, 0, 1]],
}
CASE = "function mpc = mine\n" + "".join(f"mpc.{k} = {str(v).replace('], [', '; ')};\n" for k, v in FIELDS.items())
CASE = CASE.replace("[[", "[").replace("]]", "]")
IN_OHMS = CASE.replace("0.01", "1")


def saved(variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace("mpc", "s"),
        CASE.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", ""),
        saved({"feeder": FIELDS}),
        saved(FIELDS),
        (CASE + "% 線路參數并未计\n").encode("gbk"),
        CASE + "clc, disp('50%; done'); n = foo(mpc.bus'); mpc.x.y = rand(n); if n, n = 2; end\nreturn\nmpc.bus = 0",
        CASE + "mpc.gen = [1 0 0 9 -9 1.05 1 1; mpc.gen; 1 0 0 9 -9 1.1 1 0];",
        CASE + "mpc.bus(3, [1 2]) = [7 4]; mpc.branch(end+1, :) = [2 7 1 1 zeros(1, 6) 1];",
        IN_OHMS + "mpc.branch(:,3:4) = mpc.branch(:,3:4)./(10^2);",
        IN_OHMS + "for k = 1:size(mpc.branch, 1)\n mpc.branch(k, BR_R) = mpc.branch(k, 3) / 100;\nend\nend",
    ],
    ids=["struct", "version 1", "mat", "mat 1", "gbk", "idle", "last generator", "isolated", "slice", "loop"],
)
def test_every_way_of_writing_a_case_gives_its_loss(text):
    grid, reading = read(text)
    assert (solve(grid).loss_kw, grid.buses, reading.warnings) == (pytest.approx(1000), ["1", "2"], [])
    assert list(grid.band_pu[1]) == [0.88, 1.06]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "k = foo(1); mpc.bus(:, 3) = k;",
        "if foo(1)\n mpc.baseMVA = 2;\nend",
        "if (1) mpc.baseMVA = 2; end",
        "if foo(1), return, end; mpc.baseMVA = 2;",
        "other_script",
        "x = evalc('mpc.baseMVA = 2');",
        "load('more.mat')",
        "mpc.baseMVA *= 2;",
        "mpc.('baseMVA') = 2;",
        "mpc.bus(1e6, 1e6) = 1;",
    ],
)
def test_a_statement_that_could_change_the_case_is_refused_by_its_line(statement):
    with pytest.raises(InputError, match=r"line 6: .* is not understood"):
        read(CASE + statement)


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("2^3^0", [1]),
        ("-2^2", [-4]),
        ("2^-1^2", [0.25]),
        ("[1 -2, 1 - 2 (1 -2)]", [1, -2, -1, -1]),
        ("1:2:2+3", [1, 3, 5]),
    ],
)
def test_arithmetic_is_matlab_s(code, value):
    (space := Workspace()).read(f"x = {code}")
    assert space.values["x"].tolist() == [value]


@pytest.mark.parametrize("text", [IN_OHMS, IN_OHMS.replace("2, 1, 9,", "2, 1, 9000,")], ids=["ohms", "and kW"])
def test_ohms_taken_for_per_unit_are_refused_with_keys_that_cure_it(text):
    with pytest.raises(InputError, match="ohms") as error:
        read(text)
    columns = dict(key.removeprefix("network.columns.").split("=") for key in error.value.errors[0].overrides)
    assert solve(read(text, columns=columns)[0]).loss_kw == pytest.approx(1000)


def test_ohms_that_would_pass_for_per_unit_get_a_warning():
    assert "ohms" in str(read(IN_OHMS.replace("baseMVA = 1", "baseMVA = 100") + "% r, x in Ohm")[1].warnings[0])


@pytest.mark.parametrize("opened", [None, "l", "t"])
def test_an_exported_case_keeps_iron_losses_shifts_and_half_open_branches(opened):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, high, va_degree=10)
    pp.create_load(net, low[1], 5, 1)
    for tap in (-2, 1):
        pp.create_transformer(net, high, low[0], "25 MVA 110/20 kV", tap_pos=tap)
        pp.create_line(net, *low, 8, "NA2XS2Y 1x185 RM/25 12/20 kV")
    net.trafo["shift_degree"] = [150, 151]
    if opened:
        pp.create_switch(net, low[0], 1, opened, closed=False)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, init="dc")
    loss_kw = -1000 * net.res_bus["p_mw"].sum()
    again, _ = read(matpower_case("plan", read(pp.to_json(net))[0]))
    assert solve(again).loss_kw == pytest.approx(loss_kw, rel=1e-6)
    # The standard matrices alone, as MATPOWER takes them.
    (space := Workspace()).read(Path("case").read_text())
    case = space.values["mpc"]
    bus, branch = case["bus"], np.hstack([case["branch"], np.zeros((len(case["branch"]), 20))])
    bus[:, 0], branch[:, :2] = bus[:, 0] - 1, branch[:, :2] - 1
    admittance = makeYbus(1, bus, branch)[0].toarray()
    voltage = (net.res_bus["vm_pu"] * np.exp(1j * np.radians(net.res_bus["va_degree"]))).to_numpy()
    assert (voltage * np.conj(admittance @ voltage))[1:] == pytest.approx([0, -5 - 1j], abs=1e-6)
