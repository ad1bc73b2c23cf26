"""Small medium-voltage networks with ties, and the outage study of a network."""

import copy
import warnings
from functools import cache

import numpy as np
import pandapower as pp

import expt
from tests.nets import saved
from tests.outage_peer import named

_blank = cache(pp.create_empty_network)  # which is slow


def empty():
    return copy.deepcopy(_blank())


def studied(source, *overrides):
    """The study of a pandapower network, or of the one that some overrides read."""
    source = saved(source) if isinstance(source, pp.pandapowerNet) else source
    with warnings.catch_warnings(action="ignore"):
        return expt.load([*source, "cost=check", "cost.outages=true", *overrides]).today.outages


def by_name(study):
    return {named(each.outage.id): each for each in study.findings}


def classes_of(study):
    return {name: each.result for name, each in by_name(study).items()}


def cable(net, first, second, km=1.0, max_a=200, closed=True, ohm_per_km=0.3 + 0.2j, nf_per_km=250):
    """With a switch at its second end."""
    figures = ohm_per_km.real, ohm_per_km.imag, nf_per_km, max_a / 1000
    line = pp.create_line_from_parameters(net, first, second, km, *figures)
    pp.create_switch(net, second, line, "l", closed=closed)
    return line


def unit(net, high, low, mva=10, closed=True, on_load=False, shift_degree=150):
    tap = {"side": "hv", "neutral": 0, "pos": 0, "min": -9, "max": 9, "step_percent": 1.5, "changer_type": "Ratio"}
    tap = {f"tap_{key}": value for key, value in tap.items()}
    hv_kv, lv_kv = net.bus["vn_kv"][[high, low]]
    figures = mva, hv_kv, lv_kv, 0.4, 12, mva, 0.2, shift_degree
    index = pp.create_transformer_from_parameters(net, high, low, *figures, oltc=on_load, **tap)
    pp.create_switch(net, low, index, "t", closed=closed)
    return index


def at_20_kv(loads_mw, *cables):
    """Bus 0 is a source, and the others have these loads. Each cable is given by the arguments of `cable`."""
    net = empty()
    pp.create_buses(net, len(loads_mw) + 1, 20)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, net.bus.index[1:], loads_mw)
    for each in cables:
        cable(net, *each)
    return net


def substation(net, busbar, mva=10, **more):
    """A source at 110 kV, and a transformer from there."""
    high = pp.create_bus(net, 110)
    pp.create_ext_grid(net, high)
    unit(net, high, busbar, mva, **more)
    return high


def district(seed, buses=11, ties=3, is_plain=False):
    """Feeders from two busbars. Unless it `is_plain`, with what else a file may have: rings, couplers, spare units."""
    net, rng = empty(), np.random.default_rng(seed)

    def sometimes(share):
        return rng.random() < share and not is_plain

    def join(first, second, closed=True):
        cable(net, first, second, rng.uniform(1, 7), rng.choice([140, 200, 300]) * (1.5 if first < 2 else 1), closed)

    pp.create_buses(net, buses, 20)
    on_load = bool(rng.random() < 0.5)
    high = substation(net, 0, 16, on_load=on_load)
    if sometimes(0.5):
        unit(net, high, 1, 16, on_load=on_load)
        pp.create_switch(net, 0, 1, "b", closed=sometimes(0.5))
    else:
        substation(net, 1, 16, on_load=on_load)
    if sometimes(0.3):
        unit(net, high, 0, 10, closed=False, on_load=on_load)
    for bus in range(2, buses):
        above = bus - 2 if rng.random() < 0.7 else int(rng.integers(bus))
        if sometimes(0.1) and above > 1:
            pp.create_switch(net, above, bus, "b")
        else:
            join(above, bus)
            if sometimes(0.15):
                join(bus, above)
        p_mw = rng.uniform(0.2, 1.4)
        pp.create_load(net, bus, p_mw, p_mw * rng.uniform(0, 0.5))
        if sometimes(0.2):
            pp.create_shunt(net, bus, rng.uniform(-0.5, 0.2))
        if sometimes(0.2):
            pp.create_sgen(net, bus, rng.uniform(0.5, 2))
    pairs = [(first, second) for second in range(2, buses) for first in range(2, second)]
    for number in rng.choice(len(pairs), ties, replace=False):
        join(*pairs[number], closed=sometimes(0.2))
        if sometimes(0.15):
            join(*pairs[number], closed=False)
    if sometimes(0.4):
        low = pp.create_bus(net, 0.4)
        unit(net, int(rng.integers(2, buses)), low, 0.4, on_load=sometimes(0.5))
        pp.create_load(net, low, rng.uniform(0.1, 0.42))
    return net


def three_windings(tertiary_mw):
    """Bus 1 at 20 kV and bus 2 at 10 kV, each with an open coupler to a busbar of another substation."""
    net = empty()
    pp.create_buses(net, 5, [110, 20, 10, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, 1, 6)
    for bus in (1, 2) if tertiary_mw else (1,):
        substation(net, bus + 2, shift_degree=0)
        pp.create_switch(net, bus, bus + 2, "b", closed=False)
    if tertiary_mw:
        pp.create_load(net, 2, tertiary_mw)
    return net
