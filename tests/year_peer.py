"""Every step of a pandapower network's SimBench profiles, by power-grid-model. It shares no code with expt.

Buses that closed couplers join are one node. Storage is idle, the source is ideal, and phase shifts are left out, since
they turn all voltages of a level alike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from peer_power_flow import component
from power_grid_model import BranchSide, CalculationMethod, LoadGenType, PowerGridModel, WindingType
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tests.rebuilt import rebuilt

STEP_HOURS = 0.25
SET_POINT_PU = 1.025  # where the file has none
DEAD_BAND_STEPS = 0.6
OUTPUTS = {
    "node": ["u_pu"],
    "line": ["loading", "p_from", "p_to"],
    "transformer": ["i_from", "i_to", "p_from", "p_to"],  # its own loading is by power
}
# power-grid-model's transformer is a π, and ours is pandapower's T. Half of the magnetising current more or less in the
# leakage impedance moves a voltage by up to 2e-6 pu, and the loss and the currents with it.
TOLERANCE_PU = 3e-6
TOLERANCE_POINTS = 1e-3  # of loading
TOLERANCE_LOSS = 2e-4  # relative


class Limits(NamedTuple):
    min_pu: pd.Series  # by bus
    max_pu: pd.Series
    percent: pd.Series  # by branch

    def widened(self, times=1):
        """By so many times the tolerances between the two models."""
        pu = times * TOLERANCE_PU
        return Limits(self.min_pu - pu, self.max_pu + pu, self.percent + times * TOLERANCE_POINTS)


class Year(NamedTuple):
    """Each table has a row for each step. Columns are ids as a result has them: "7", or "trafo 0"."""

    voltage_pu: pd.DataFrame  # 0 at a bus that is not fed
    loading_percent: pd.DataFrame  # by current
    loss_kw: np.ndarray
    tap_positions: np.ndarray  # steps × transformers
    limits: Limits  # the file's

    @property
    def loss_mwh(self):
        return self.loss_kw.sum() * STEP_HOURS / 1000

    def violated(self, limits):
        """In each step: the buses that are too low, those that are too high, and the branches that are overloaded."""
        return self.voltage_pu < limits.min_pu, self.voltage_pu > limits.max_pu, self.loading_percent > limits.percent

    def hours_beyond(self, limits):
        return STEP_HOURS * np.any([each.any(axis=1) for each in self.violated(limits)], axis=0).sum()


def available_kw(net):
    """What each generator could feed in, in each step."""
    profiles = pd.concat([net.profiles["renewables"], net.profiles["powerplants"]], axis=1)
    full_kw = 1000 * net.sgen["p_mw"] * net.sgen["in_service"]
    return pd.DataFrame(
        profiles[net.sgen["profile"]].to_numpy(float) * full_kw.to_numpy(), columns=net.sgen.index.astype(str)
    )


def fed_in_kw(net):
    """The same, under the caps of the column cap_kw."""
    return np.fmin(available_kw(net), np.asarray(net.sgen.get("cap_kw", np.inf)))


def planned(net, plan):
    """The network with a plan's works, switches, taps and caps, and its price without tap changers."""
    net, taps, price = rebuilt(net, plan)
    for index, (position,) in taps.items():
        net.trafo.loc[index, "tap_pos"] = position
    for own in plan["regulators"]:
        net.trafo.loc[int(own.split()[1]), "autoTap"] = 1
    caps_kw = pd.Series(plan.get("caps_kw", {}), dtype=float).rename(int)
    assert caps_kw.index.isin(net.sgen.index).all()
    net.sgen["cap_kw"] = np.fmin(caps_kw.reindex(net.sgen.index), net.sgen.get("cap_kw", np.inf))
    return net, price


def _nodes(net):
    """The node of each bus."""
    couplers = net.switch[(net.switch["et"] == "b") & net.switch["closed"]]
    ends = [net.bus.index.get_indexer(couplers[end]) for end in ("bus", "element")]
    joined = coo_array((np.ones(len(couplers)), ends), shape=(len(net.bus), len(net.bus)))
    return pd.Series(connected_components(joined, directed=False)[1], net.bus.index)


def _ends(net, node, table, first, second):
    """The nodes of some branches, and whether each end is closed."""
    opened = net.switch[(net.switch["et"] == table[0]) & ~net.switch["closed"]]
    open_ends = set(zip(opened["element"], opened["bus"], strict=True))
    found = {}
    for side, column in [("from", first), ("to", second)]:
        is_closed = np.array([end not in open_ends for end in net[table][column].items()])
        found[f"{side}_node"] = node[net[table][column]]
        found[f"{side}_status"] = is_closed & net[table]["in_service"]
    return found


def _lines(net, node):
    lines = net.line
    series_km = lines["length_km"] / lines["parallel"]
    return _ends(net, node, "line", "from_bus", "to_bus") | {
        "r1": lines["r_ohm_per_km"] * series_km,
        "x1": lines["x_ohm_per_km"] * series_km,
        "c1": 1e-9 * lines["c_nf_per_km"] * lines["length_km"] * lines["parallel"],
        "tan1": 0,
        "i_n": 1000 * lines["max_i_ka"] * lines["parallel"],
    }


def _transformers(net, node):
    units = net.trafo
    assert (units["tap_side"] == "hv").all()
    rating_va = 1e6 * units["sn_mva"] * units["parallel"]
    return _ends(net, node, "trafo", "hv_bus", "lv_bus") | {
        "u1": 1000 * units["vn_hv_kv"],
        "u2": 1000 * units["vn_lv_kv"],
        "sn": rating_va,
        "uk": units["vk_percent"] / 100,
        "pk": units["vkr_percent"] / 100 * rating_va,
        "i0": units["i0_percent"] / 100,
        "p0": 1000 * units["pfe_kw"] * units["parallel"],
        "winding_from": WindingType.wye_n,
        "winding_to": WindingType.wye_n,
        "clock": 0,
        "tap_side": BranchSide.from_side,
        "tap_pos": units["tap_pos"],
        "tap_min": units["tap_min"],
        "tap_max": units["tap_max"],
        "tap_nom": units["tap_neutral"],
        "tap_size": 10 * units["tap_step_percent"] * units["vn_hv_kv"],
    }


class Peer:
    """The model of a network, and the power that each node draws in each step."""

    def __init__(self, net):
        self.net = net
        self.node = _nodes(net)
        count = self.node.max() + 1
        source = {"node": self.node[net.ext_grid["bus"]], "status": 1, "u_ref": net.ext_grid["vm_pu"], "sk": 1e30}
        parts = {
            "node": (count, {"u_rated": 1000 * net.bus["vn_kv"].groupby(self.node).first()}),
            "sym_load": (count, {"node": np.arange(count), "status": 1, "type": LoadGenType.const_power}),
            "line": (len(net.line), _lines(net, self.node)),
            "transformer": (len(net.trafo), _transformers(net, self.node)),
            "source": (len(net.ext_grid), source),
        }
        data = {}
        for kind, (size, attributes) in parts.items():
            data[kind] = component(kind, sum(map(len, data.values())), size, **attributes)
        self.unit_ids = data["transformer"]["id"]
        self.model = PowerGridModel(data)

        at_loads, at_generators = (np.eye(count)[self.node[table["bus"]]] for table in (net.load, net.sgen))
        self.p_w = self._load("p_mw", "_pload") @ at_loads - 1000 * fed_in_kw(net).to_numpy() @ at_generators
        generated_var = 1e6 * (net.sgen["q_mvar"] * net.sgen["in_service"]).to_numpy()
        self.q_var = self._load("q_mvar", "_qload") @ at_loads - generated_var @ at_generators

    def _load(self, column, ending):
        loads = self.net.load
        full = 1e6 * loads[column] * loads["scaling"] * loads["in_service"]
        return self.net.profiles["load"][loads["profile"] + ending].to_numpy(float) * full.to_numpy()

    @property
    def limits(self):
        buses = self.net.bus.rename(index=str)
        percent = [
            self.net.line["max_loading_percent"].rename(str),
            self.net.trafo["max_loading_percent"].rename("trafo {}".format),
        ]
        return Limits(buses["min_vm_pu"], buses["max_vm_pu"], pd.concat(percent))

    def batch(self, p_w, q_var, outputs=OUTPUTS, method=CalculationMethod.iterative_current, **options):
        """power-grid-model's own output, with the taps where the model has them."""
        return self.model.calculate_power_flow(
            update_data={"sym_load": {"p_specified": p_w, "q_specified": q_var}},
            output_component_types=outputs,
            calculation_method=method,
            **({"error_tolerance": 1e-10, "max_iterations": 100} | options),
        )

    def _with_taps(self, positions, p_w, q_var):
        """The voltages of the nodes, the loadings and the loss."""
        self.model.update(update_data={"transformer": {"id": self.unit_ids, "tap_pos": positions.astype(np.int8)}})
        found = self.batch(p_w, q_var)
        lines = found["line"]
        units = found["transformer"]
        trafo = self.net.trafo
        rated_a = 1000 * (trafo["sn_mva"] * trafo["parallel"]).to_numpy() / 3**0.5 / trafo[["vn_hv_kv", "vn_lv_kv"]].T
        of_units = np.maximum(units["i_from"] / rated_a.to_numpy()[0], units["i_to"] / rated_a.to_numpy()[1])
        loss_w = sum((each["p_from"] + each["p_to"]).sum(axis=1) for each in (lines, units))
        return found["node"]["u_pu"], 100 * np.hstack([lines["loading"], of_units]), loss_w / 1000

    def _on_load(self):
        """For each node that is regulated: the node, the transformers that feed it, and the one that leads them."""
        units = self.net.trafo.reset_index(drop=True)
        for node, bank in units.groupby(self.node[units["lv_bus"]].to_numpy()):
            leaders = bank[bank["autoTap"] == 1]
            if len(leaders):
                assert bank.loc[bank["in_service"], "tap_step_percent"].eq(leaders["tap_step_percent"].iloc[0]).all()
                yield node, bank.index.to_numpy(), leaders.iloc[0]

    def _moved(self, positions, voltage_pu):
        """Each on-load tap one position nearer to its dead band. More turns on the high side lower the voltage."""
        moved = positions.copy()
        for node, units, leader in self._on_load():
            set_point_pu = SET_POINT_PU if pd.isna(leader["autoTapSetp"]) else leader["autoTapSetp"]
            off_steps = (voltage_pu[:, node] - set_point_pu) / (leader["tap_step_percent"] / 100)
            wanted = positions[:, units] + (np.sign(off_steps) * (np.abs(off_steps) > DEAD_BAND_STEPS))[:, None]
            moved[:, units] = wanted.clip(leader["tap_min"], leader["tap_max"])
        return moved

    def year(self, held=None, bus=None, fed_in_kw=0.0):
        """Every step, with the taps at work or `held` at some positions, and with more fed in at one bus."""
        p_w = self.p_w
        if bus is not None:
            p_w = p_w - 1000 * fed_in_kw * (np.arange(p_w.shape[1]) == self.node[bus])
        start = self.net.trafo["tap_pos"].to_numpy(int, copy=True)
        for _, units, leader in self._on_load():
            start[units] = leader["tap_pos"]
        positions = np.tile(start, (len(p_w), 1)) if held is None else held

        limits = self.limits
        voltage_pu = np.empty(p_w.shape)
        loading_percent = np.empty((len(p_w), len(limits.percent)))
        loss_kw = np.empty(len(p_w))
        is_open = np.ones(len(p_w), bool)
        for _ in range(50):
            for setting in np.unique(positions[is_open], axis=0):
                steps = is_open & (positions == setting).all(axis=1)
                found = self._with_taps(setting, p_w[steps], self.q_var[steps])
                voltage_pu[steps], loading_percent[steps], loss_kw[steps] = found
            moved = self._moved(positions, voltage_pu) if held is None else held
            is_open = (moved != positions).any(axis=1)
            positions = moved
            if not is_open.any():
                return Year(
                    pd.DataFrame(voltage_pu[:, self.node], columns=limits.min_pu.index),
                    pd.DataFrame(loading_percent, columns=limits.percent.index),
                    loss_kw,
                    positions,
                    limits,
                )
        raise AssertionError(f"the taps do not come to rest in {is_open.sum()} steps")
