import pandapower as pp
import pytest
from pandapower.converter.matpower import from_mpc
from support import evaluate, grid_folder, reference, run

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def peer_loss_kw(path):
    pp.runpp(net := from_mpc(str(path)), numba=False, tolerance_mva=1e-7)
    return -1000 * net.res_bus["p_mw"].sum() + 1000 * net.res_shunt["p_mw"].sum()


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
