"""A network of ours as power-grid-model's input. The tests use it too."""

import numpy as np
from power_grid_model import PowerGridModel, initialize_array


def component(kind, first_id, count, **attributes):
    array = initialize_array("input", kind, count)
    array["id"] = first_id + np.arange(count)
    for name, values in attributes.items():
        array[name] = values
    return array


def power_grid_model(grid):
    """The model, and the ids of its loads. Every bus is given 1 kV, which makes ohms per unit on 1 MVA."""
    lines, closed, buses = grid.lines, grid.lines.closed, len(grid.buses)
    each_bus, power = np.arange(buses), 1e6 * (grid.load_pu - grid.generation_pu)
    impedance, shunt = lines.impedance_pu[closed], lines.shunt_pu[closed].sum(axis=1)
    data = {
        "node": component("node", 0, buses, u_rated=1000.0),
        "sym_load": component(
            "sym_load", buses, buses, node=each_bus, status=1, type=0, p_specified=power.real, q_specified=power.imag
        ),
        "generic_branch": component(
            "generic_branch",
            3 * buses,
            closed.sum(),
            from_node=lines.ends[closed, 0],
            to_node=lines.ends[closed, 1],
            from_status=1,
            to_status=1,
            r1=impedance.real,
            x1=impedance.imag,
            g1=shunt.real,
            b1=shunt.imag,
            k=lines.ratio[closed],
            theta=0.0,
            sn=1e6,
        ),
        "source": component(
            "source",
            5 * buses,
            len(grid.sources),
            node=list(grid.sources),
            status=1,
            u_ref=list(grid.sources.values()),
            sk=1e30,
        ),
    }
    if grid.shunt_pu.any():
        data["shunt"] = component(
            "shunt", 2 * buses, buses, node=each_bus, status=1, g1=grid.shunt_pu.real, b1=grid.shunt_pu.imag
        )
    return PowerGridModel(data), data["sym_load"]["id"]
