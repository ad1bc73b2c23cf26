"""Plans a ding0 folder with eDisGo, in eDisGo's environment: peer.py FOLDER OUT current|power."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from edisgo import EDisGo
from edisgo.flex_opt import check_tech_constraints
from edisgo.network.results import Results

from benchmarks.edisgo.terms import CASES, bands_pu, peaks

HOURS = pd.date_range("2020-01-01", periods=len(CASES), freq="h")


def set_cases(grid, folder):
    def series(peak, factors):
        return pd.DataFrame(np.outer(factors, peak), HOURS, peak.index)

    (loads, generators), (load, generation) = peaks(folder), zip(*CASES.values(), strict=True)
    idle = pd.DataFrame(0.0, HOURS, grid.topology.storage_units_df.index)
    grid.set_time_series_manual(
        loads_p=series(loads["p_mw"], load),
        loads_q=series(loads["q_mvar"], load),
        generators_p=series(generators["p_mw"], generation),
        generators_q=series(-generators["q_mvar"], generation),
        storage_units_p=idle,
        storage_units_q=idle,
    )


def set_bands(grid):
    """Its config can only bound an LV bus relative to its busbar, so the function that gives the bounds is replaced."""
    lowest, highest = bands_pu(grid.topology.buses_df["v_nom"])

    def limits(_grid, buses=None, split_voltage_band=True):
        buses = grid.results.v_res.columns if buses is None else buses
        return [pd.DataFrame([bound[buses]] * len(HOURS), HOURS) for bound in (highest, lowest)]

    check_tech_constraints.allowed_voltage_limits = limits


def load_by_current(grid):
    """It holds MVA to a rating. With no shunts, the larger MVA of two ends over the higher voltage is the current."""
    mva, last = Results.s_res.fget, {}

    def at_rated_voltage(results):
        if last.get("flow") is not results.pfa_p:  # it asks once for each station
            ends = pd.concat([grid.topology.lines_df, grid.topology.transformers_df]).loc[results.pfa_p.columns]
            voltage = np.maximum(*(results.v_res[ends[end]].to_numpy() for end in ("bus0", "bus1")))
            last.update(flow=results.pfa_p, mva=mva(results) / voltage)
        return last["mva"]

    Results.s_res = property(at_rated_voltage)


def catalogue(grid):
    """Its standard equipment at its rural prices, as `cost.cables` and `cost.units`."""
    data, config = grid.topology.equipment_data, grid.config
    names, prices = config["grid_expansion_standard_equipment"], config["costs_cables"]
    cables = []
    for key, max_kv in [("lv_line", 1), ("mv_line_10kv", 12), ("mv_line_20kv", 24)]:
        level = key[:2]
        cable = data[f"{level}_cables"].loc[names[key]]
        cables.append(
            {
                "name": key,
                "max_kv": max_kv,
                "r_ohm_per_km": cable["R_per_km"],
                "x_ohm_per_km": cable["L_per_km"] * 2e-3 * np.pi * 50,
                "max_current_a": 1000 * cable["I_max_th"],
                "trench_per_km": 1000 * (prices[f"{level}_cable_incl_earthwork_rural"] - prices[f"{level}_cable"]),
                "price_per_km": 1000 * prices[f"{level}_cable"],
            }
        )
    low = data["lv_transformers"].loc[names["mv_lv_transformer"]]
    high = data["mv_transformers"].loc[names["hv_mv_transformer"]]
    # An HV/MV unit is only a rating on both sides, so its impedance is never used.
    impedance = {"vk_percent": low["u_kr"], "vkr_percent": 100 * low["r_pu"]}
    units = [
        {"name": key, "max_kv": kv, "rating_mva": unit["S_nom"], "price": 1000 * config["costs_transformers"][key]}
        | impedance
        for key, kv, unit in [("lv", 1, low), ("mv", 1000, high)]
    ]
    return {"cables": cables, "units": units}


def main(folder, out, loading):
    grid = EDisGo(ding0_grid=str(folder), timeindex=HOURS)
    for level in ("lv", "mv"):
        grid.topology.equipment_data[f"{level}_cables"]["C_per_km"] = 0.0
    set_cases(grid, folder)
    set_bands(grid)
    if loading == "current":
        load_by_current(grid)
    cpu, wall = time.process_time(), time.perf_counter()
    results = grid.reinforce()
    figures = {
        "cpu_s": time.process_time() - cpu,
        "wall_s": time.perf_counter() - wall,
        "own_cost": 1000 * results.grid_expansion_costs["total_costs"].sum(),
        "own_pu": [results.v_res.min(axis=None), results.v_res.max(axis=None)],
        "catalogue": catalogue(grid),
    }
    out.mkdir()
    (out / "figures.json").write_text(json.dumps(figures, default=float))
    for name in ("lines", "transformers", "transformers_hvmv"):
        getattr(grid.topology, f"{name}_df").rename(columns={"r_pu": "r", "x_pu": "x"}).to_csv(out / f"{name}.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
