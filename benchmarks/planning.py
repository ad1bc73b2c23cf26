"""Stages and generators against their best known values, and hosting capacity beside power-grid-model."""

import time
import warnings

import numpy as np
import pandas as pd
from cases import PUBLIC, QUIET, gap_percent, run
from peer_power_flow import power_grid_model
from power_grid_model import initialize_array

import expt
from expt.operation import hosting as ours

BEST_KW = {  # for 1, 2 and 3 units
    ("case33bw", 1.0): [103.966, 85.910, 71.457],
    ("case33bw", 0.7): [61.363, 28.492, 11.630],
    ("case69", 1.0): [83.222, 71.675, 69.426],
    ("case69", 0.7): [23.171, 7.204, 4.268],
    ("case533mt_hi", 1.0): [None, None, np.nan],
}
STAGES = {"miranda54": (7191113, 7191113), "bernal417": (4060290, 3865663)}  # published, and best known
BAND_PU = 0.9, 1.1


def generators(options):
    rows = []
    for (case, factor), best_known in BEST_KW.items():
        for units, best in ((k, best) for k, best in enumerate(best_known, 1) if best):
            keys = f"network.case={case}", f"cost.min_power_factor={factor}", f"scenario={units}"
            runs = run("network=matpower", "cost=generation", *keys, f"repeats={options.seeds}").tables["repeats"]
            figures = {"best kW": f"{runs['total_cost'].min():.3f}", "worst kW": f"{runs['total_cost'].max():.3f}"}
            gap = gap_percent(round(runs["total_cost"].max(), 3), best)
            figures |= {"worst gap, %": "none published" if np.isnan(best) else gap}
            rows.append(
                {"case": case, "least power factor": factor, "units": units}
                | figures
                | {"longest s": runs["runtime_s"].max()}
            )
    return pd.DataFrame(rows)


def _by_the_peer(grid, sign):
    """The same bisection, for all buses in one batch at each step, on every core."""
    (model, loads), count = power_grid_model(grid), len(grid.buses)
    low, high = np.full(count, ours.MIN_KW), np.full(count, ours.MAX_KW)
    update, rating_pu = (
        initialize_array("update", "sym_load", (count, 1)),
        (grid.lines.max_current_a / grid.base_current_a),
    )
    update["id"][:, 0] = loads
    wanted = {"node": ["u_pu"], "generic_branch": ["i_from", "i_to"]}
    while (high > low * (1 + ours.PRECISION)).any():
        middle = np.sqrt(low * high)
        update["p_specified"][:, 0] = 1e6 * (grid.load_pu - grid.generation_pu).real - 1e3 * sign * middle
        found = model.calculate_power_flow(
            update_data={"sym_load": update}, threading=0, continue_on_batch_error=True, output_component_types=wanted
        )
        voltage, branches = found["node"]["u_pu"], found["generic_branch"]
        current_pu = np.maximum(branches["i_from"], branches["i_to"]) * 3**0.5 / 1000
        fits = ((voltage >= BAND_PU[0]) & (voltage <= BAND_PU[1])).all(axis=1)
        fits &= (current_pu <= rating_pu[grid.lines.closed]).all(axis=1)
        fits[model.batch_error.failed_scenarios if model.batch_error else []] = False
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return low


def hosting(options):
    rows, band = [], [f"cost.min_voltage_pu={BAND_PU[0]}", f"cost.max_voltage_pu={BAND_PU[1]}"]
    for case in ("case141", "case533mt_hi"):
        keys = ["network=matpower", f"network.case={case}", "cost=check", *band]
        result = run(*keys, "cost.hosting=true")
        with warnings.catch_warnings(action="ignore"):
            grid = expt.load([*QUIET, *keys]).grid
        start = time.perf_counter()
        theirs = np.column_stack([_by_the_peer(grid, sign) for sign in (1, -1)])
        their_s, found = time.perf_counter() - start, result.tables["hosting"][["generation_kw", "load_kw"]].to_numpy()
        figures = {"expt, s": result.runtime_s, "compiling, s": result.compile_s, "power-grid-model, s": their_s}
        figures |= {
            "ratio": their_s / result.runtime_s,
            "largest difference, %": np.nanmax(abs(100 * found / theirs - 100)),
        }
        rows.append({"case": case, "buses": len(grid.buses)} | figures)
    if (path := PUBLIC / "ding0/ding0_test_network_2").is_dir():
        # As it is, it breaks limits, and most buses are soon known to take nothing. Within limits, each is bisected.
        wide = ["cost.min_voltage_pu=0.7", "cost.max_voltage_pu=1.2", "cost.max_loading_percent=500"]
        for name, limits in [("ding0", []), ("ding0, limits widened until they hold", wide)]:
            result = run("network=file", f"network.path={path}", "cost=check", "cost.hosting=true", *limits)
            rows.append(
                {
                    "case": name,
                    "buses": len(result.tables["hosting"]),
                    "expt, s": result.runtime_s,
                    "compiling, s": result.compile_s,
                }
                | dict.fromkeys(["power-grid-model, s", "ratio", "largest difference, %"], "not run")
            )
    return pd.DataFrame(rows)


def stages(options):
    rows = []
    for network, (published, best) in STAGES.items():
        runs = run(f"network={network}", "cost=stages", f"repeats={max(options.seeds, 2)}").tables["repeats"]
        costs = runs["total_cost"].where(runs["feasible"], np.inf)
        figures = {"Camargo's plan": published, "best": costs.min(), "worst": costs.max()}
        figures |= {"worst gap, %": gap_percent(costs.max(), best), "mean s": runs["runtime_s"].mean()}
        rows.append({"network": network} | figures | {"longest s": runs["runtime_s"].max()})
    return pd.DataFrame(rows)
