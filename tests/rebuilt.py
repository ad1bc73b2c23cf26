"""A reinforcement plan rebuilt in pandapower, from its JSON and the catalogue's figures alone."""

import copy

import numpy as np
import pandapower as pp
import pytest

CABLES = {  # Ω/km, Ω/km, nF/km, kA; trench and cable by the km
    "NAYY 4x150": (0.2067, 0.0804, 830, 0.270, 51000, 9000),
    "NA2XS2Y 185": (0.161, 0.110, 406, 0.358, 60000, 20000),
    "NA2XS2Y 240": (0.122, 0.112, 304, 0.421, 60000, 20000),
}
UNITS = {  # MVA, vkr, vk, iron kW, i0; tap steps and their percent; price
    "630 kVA": (0.63, 1.095, 6, 1.65, 0.262, 2, 2.5, 10000),
    "40 MVA": (40, 0.34, 16.2, 18, 0.05, 9, 1.5, 1000000),
}


def _beside(net, table, old, new, keep):
    """The new branch gets the state and the switches of the old one, which may then go."""
    for switch in net.switch[(net.switch["et"] == table[0]) & (net.switch["element"] == old)].itertuples():
        pp.create_switch(net, switch.bus, new, table[0], closed=switch.closed)
    net[table].loc[new, "in_service"] = net[table]["in_service"][old]
    net[table].loc[old, "in_service"] &= keep


def rebuilt(net, plan):
    """The network with the plan in it, the positions of each transformer's tap, and the price without tap changers."""
    net, price = copy.deepcopy(net), 100 * len(plan["switched"])
    taps = {int(own.split()[1]): positions for own, positions in plan["taps"].items()}
    for own, closed in plan["switched"].items():
        kind, _, index = own.rpartition(" ")
        on_it = (net.switch["et"] == {"": "l", "trafo": "t"}.get(kind)) & (net.switch["element"] == int(index))
        net.switch.loc[int(index) if kind == "switch" else on_it, "closed"] = closed
    for own, work in plan["lines"].items():
        old, (*figures, trench, cable) = net.line.loc[int(own)], CABLES[work["cable"]]
        limit = old.get("max_loading_percent", np.nan)
        new = pp.create_line_from_parameters(
            net, old.from_bus, old.to_bus, old.length_km, *figures, parallel=work["count"], max_loading_percent=limit
        )
        _beside(net, "line", int(own), new, work["keep"])
        price += old.length_km * (trench + work["count"] * cable)
    for own, work in plan["transformers"].items():
        index = int(own.split()[1])
        old, (mva, *figures, steps, percent, each) = net.trafo.loc[index], UNITS[work["unit"]]
        tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -steps, "tap_max": steps, "tap_step_percent": percent}
        new = pp.create_transformer_from_parameters(
            net, old.hv_bus, old.lv_bus, mva, old.vn_hv_kv, old.vn_lv_kv, *figures, old.shift_degree,
            parallel=work["count"], max_loading_percent=old.get("max_loading_percent", np.nan), **tap,
        )  # fmt: skip
        taps |= {new: taps[index]} if index in taps else {}
        _beside(net, "trafo", index, new, work["keep"])
        price += work["count"] * each
    net.trafo["tap_changer_type"] = "Ratio"
    return net, taps, price


def in_cases(net):
    """Set the network to each of its planning cases in turn."""
    load, generation = net.load[["p_mw", "q_mvar"]].copy(), net.sgen[["p_mw", "q_mvar"]].copy()
    net.storage["in_service"], net.sgen["scaling"] = False, 1.0
    kinds = net.sgen["type"].astype(str).str.lower()
    plain = [
        {"pload": a, "qload": a, "Wind_p": b, "PV_p": b, "RES_p": b}
        for a, b in [(1, 0), (0.1, 1)][: 1 + bool(len(net.sgen))]
    ]
    for case in net.loadcases.to_dict("records") if "loadcases" in net else plain:
        net.load[["p_mw", "q_mvar"]] = load * [case["pload"], case["qload"]]
        factor = np.select(
            [kinds.str.contains("wind"), kinds.str.contains("pv")], [case["Wind_p"], case["PV_p"]], case["RES_p"]
        )
        net.sgen[["p_mw", "q_mvar"]] = generation.mul(factor, axis=0)
        net.ext_grid["vm_pu"] = case.get("Slack_vm", net.ext_grid["vm_pu"])
        yield


def assert_it_keeps_every_limit(net, result, regulator_price=0):
    price = assert_plan_keeps_every_limit(net, result.plan, result.measures["loss_kw"])
    assert result.total_cost == pytest.approx(price + regulator_price * len(result.plan["regulators"]))


def assert_plan_keeps_every_limit(net, plan, losses_kw=None):
    """Returns its price."""
    net, taps, price = rebuilt(net, plan)
    is_low = net.bus["vn_kv"] <= 1
    low, high = (
        net.bus.get(key, np.where(is_low, a, b)) for key, a, b in [("min_vm_pu", 0.9, 0.95), ("max_vm_pu", 1.1, 1.05)]
    )
    for k, _ in enumerate(in_cases(net)):
        for index, positions in taps.items():
            net.trafo.loc[index, "tap_pos"] = positions[k]
        pp.runpp(net, tolerance_mva=1e-9, numba=False)
        assert (
            net.res_bus["vm_pu"]
            .between(low - 1e-6, high + 1e-6)[np.isin(net.bus.index, net.load["bus"]) | net.res_bus["vm_pu"].notna()]
            .all()
        )
        for name in ("line", "trafo"):
            limit = np.nan_to_num(net[name].get("max_loading_percent", np.nan), nan=100)
            assert not (net[f"res_{name}"]["loading_percent"] > limit + 1e-3).any()
        loss_kw = 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())
        assert losses_kw is None or losses_kw[k] == pytest.approx(loss_kw, rel=1e-4)
        assert net.res_bus["vm_pu"][net.sgen["bus"]].notna().all()
        for index in net.trafo.index[net.trafo["autoTap"] == 1] if "autoTap" in net.trafo else []:
            unit = net.trafo.loc[index]
            if unit.in_service and unit.tap_min < unit.tap_pos < unit.tap_max:
                off_pu = net.res_bus["vm_pu"][unit.lv_bus] - np.nan_to_num(unit.get("autoTapSetp") or np.nan, nan=1.025)
                assert abs(off_pu) <= 0.6 * unit.tap_step_percent / 100 + 1e-6
    return price
