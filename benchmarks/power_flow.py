"""Pricing 200 capacitor plans at 3 load levels, against power-grid-model and pandapower."""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from generated import random_case
from peer_power_flow import power_grid_model

import expt

GENOMES = 200


def fastest(call, repeats=15):
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def ours(problem):
    """Microseconds a flow, and the genomes."""
    genes = problem.sample(jax.random.key(0), GENOMES)
    return 1e6 * fastest(lambda: problem.cost(genes).block_until_ready()) / (3 * GENOMES), genes


def drawn_mva(problem, genes):
    """The power drawn at each bus, for each genome and level."""
    grid, model = problem.instance.grid, problem.instance.model
    banks = np.array([problem.decode(genome).banks.T for genome in np.asarray(genes)])
    factors = np.array([level.factor for level in model.levels])[:, None]
    return (factors * grid.load_pu - grid.generation_pu - 1j * banks * model.bank_kvar / 1000).reshape(
        3 * len(genes), -1
    )


def peer(problem, genes):
    """Its fastest method, on one core or on all, to 1e-8 pu. Also how far its loss costs are from ours."""
    model, _ = power_grid_model(problem.instance.grid)
    power = 1e6 * drawn_mva(problem, genes)
    update = {"sym_load": {"p_specified": power.real.copy(), "q_specified": power.imag.copy()}}
    flow = partial(
        model.calculate_power_flow,
        update_data=update,
        error_tolerance=1e-8,
        max_iterations=100,
        output_component_types={"source": ["p"]},
    )
    seconds = min(
        fastest(partial(flow, calculation_method=method, threading=threads), 5)
        for method in ("iterative_current", "newton_raphson")
        for threads in (-1, 0)
    )
    loss_kw = (flow()["source"]["p"].sum(axis=1) - power.real.sum(axis=1)).reshape(-1, 3) / 1000
    theirs = loss_kw @ [level.hours * level.usd_per_kwh for level in problem.instance.model.levels]
    return 1e6 * seconds / len(power), np.abs(theirs / np.asarray(problem.price(genes).parts[:, 0]) - 1).max()


def pandapower_us(problem, genes):
    import pandapower

    grid, net = problem.instance.grid, pandapower.create_empty_network()
    closed = grid.lines.closed
    buses, z = pandapower.create_buses(net, len(grid.buses), 1.0), grid.lines.impedance_pu[closed]
    pandapower.create_lines_from_parameters(net, *grid.lines.ends[closed].T, 1.0, z.real, z.imag, 0.0, 1.0)
    pandapower.create_loads(net, buses, 0.0)
    for bus, voltage_pu in grid.sources.items():
        pandapower.create_ext_grid(net, bus, voltage_pu)
    powers = drawn_mva(problem, genes[:4])

    def flows():
        for power in powers:
            net.load["p_mw"], net.load["q_mvar"] = power.real, power.imag
            pandapower.runpp(net)

    with warnings.catch_warnings(action="ignore"):
        return 1e6 * fastest(flows, 2) / len(powers)


def against_peers():
    rows = []
    for case in ("case69", "case533mt_hi"):
        problem = expt.load(["network=matpower", f"network.case={case}"])
        own, genes = ours(problem)
        theirs, error = peer(problem, genes)
        rows.append(
            {
                "buses": len(problem.instance.grid.buses),
                "expt, µs a flow": own,
                "power-grid-model": theirs,
                "ratio": theirs / own,
                "pandapower": round(pandapower_us(problem, genes)),
                "largest difference in loss cost": f"{error:.0e}",
            }
        )
    return pd.DataFrame(rows)


def by_size():
    with tempfile.TemporaryDirectory() as folder:
        times = {buses: ours(expt.load(random_case(Path(folder, "case.m"), buses)))[0] for buses in (70, 700, 7000)}
    return pd.DataFrame(
        [{"buses": buses, "µs a flow": us, "ns a bus": 1000 * us / buses} for buses, us in times.items()]
    )
