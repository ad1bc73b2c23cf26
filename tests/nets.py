"""Small pandapower networks, and pandapower's word on them."""

import numpy as np
import pandapower as pp

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def saved(net, name="net.json"):
    pp.to_json(net, name)
    return ["network=file", f"network.path={name}"]


def solved(net):
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return net


def loss_kw(net):
    solved(net)
    return 1000 * sum(np.nansum(table["pl_mw"]) for table in (net.res_line, net.res_trafo, net.res_trafo3w))


def town(seed=0, second_unit="40 MVA 110/20 kV", load_mw=1.5):
    """Two unlike transformers on coupled busbars, a ring of couplers, a doubled cable, and two feeders with a tie."""
    net, rng = pp.create_empty_network(), np.random.default_rng(seed)
    high = [pp.create_bus(net, 110, name=f"High {k}") for k in "AB"]
    bars = [pp.create_bus(net, 20, name=f"Bar {k}") for k in "ABC"]
    pp.create_ext_grid(net, high[0], vm_pu=1.02)
    for one, other in [high, bars[:2], bars[1:], bars[::2]]:
        pp.create_switch(net, one, other, "b")
    for k, unit in enumerate(["25 MVA 110/20 kV", second_unit]):
        pp.create_transformer(net, high[k], bars[k], unit, name=f"Unit {k + 1}")
    ends = []
    for bar, street in zip(bars[::2], ["North", "South"], strict=True):
        above = bar
        for house in range(1, 5):
            bus = pp.create_bus(net, 20, name=f"{street} {house}")
            line = pp.create_line(net, above, bus, rng.uniform(0.5, 4), CABLE, name=f"To {street} {house}")
            pp.create_switch(net, bus, line, "l")
            pp.create_load(
                net, bus, rng.uniform(0.2, 1) * load_mw * (2 if street == "North" else 0.5), rng.uniform(0, 0.4)
            )
            above = bus
        ends.append(above)
    pp.create_line(net, 5, bars[1], 3.0, "NA2XS2Y 1x95 RM/25 12/20 kV", name="Beside the first")
    tie = pp.create_line(net, *ends, 0.5, CABLE, name="Tie")
    pp.create_switch(net, ends[0], tie, "l", closed=False)
    return net


def hamlet(seed, streets=((1, 2), (2, 3), (1, 4))):
    """Three low-voltage cables behind a small transformer, with more load and more solar than they can take."""
    net, rng = pp.create_empty_network(), np.random.default_rng(seed)
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=rng.uniform(1, 1.04))
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    for above, bus in streets:
        pp.create_line(net, above, bus, rng.uniform(0.1, 0.4), "NAYY 4x50 SE")
        pp.create_load(net, bus, rng.uniform(0.02, 0.07), 0.01)
        pp.create_sgen(net, bus, rng.uniform(0.03, 0.12))
    return net


def with_a_tie(net, first, second):
    """Every line gets a switch, and an open one joins these two buses."""
    pp.create_line(net, first, second, 0.15, "NAYY 4x50 SE")
    for index, line in net.line.iterrows():
        pp.create_switch(net, line.to_bus, index, "l", closed=index != net.line.index[-1])
    return net
