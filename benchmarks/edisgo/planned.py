"""Either side's planned network in ding0's columns, and the one rule that prices it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.edisgo.terms import table

SWITCH_PRICE = 100


class Planned(NamedTuple):
    """Only what is in service. The column `new` counts a row's new cables or units."""

    lines: pd.DataFrame
    transformers: pd.DataFrame
    transformers_hvmv: pd.DataFrame
    switched: int = 0


def _standard(types, kv):
    return min((each for each in types if each["max_kv"] >= kv), key=lambda each: each["max_kv"])


def _low_kv(folder, branches):
    kv = table(folder, "buses")["v_nom"]
    return np.fmin(branches["bus0"].map(kv), branches["bus1"].map(kv))


def of_edisgo(folder, out):
    lines, same = table(out, "lines"), ["bus0", "bus1", "type_info"]
    old = table(folder, "lines").loc[lines.index]
    lines["new"] = lines["num_parallel"] - old["num_parallel"] * (lines[same] == old[same]).all(axis=1)
    units = {name: table(out, name) for name in ("transformers", "transformers_hvmv")}
    return Planned(lines, *(each.assign(new=~each.index.isin(table(folder, n).index)) for n, each in units.items()))


def _with_works(folder, name, works, figures):
    old = table(folder, name).assign(new=0)
    works = {own: work for own, work in works.items() if own in old.index}
    kv = _low_kv(folder, old)
    new = [
        {**old.loc[own], **figures(old.loc[own], kv[own], w["count"]), "new": w["count"]} for own, w in works.items()
    ]
    kept = old.drop([own for own, work in works.items() if not work["keep"]])
    return pd.concat([kept, pd.DataFrame(new, list(works))]) if new else kept


def of_expt(folder, plan, catalogue):
    def cables(old, kv, count):
        cable, km = _standard(catalogue["cables"], kv), old["length"] / count
        mva = count * np.sqrt(3) * kv * cable["max_current_a"] / 1000
        return {"r": cable["r_ohm_per_km"] * km, "x": cable["x_ohm_per_km"] * km, "s_nom": mva}

    def units(_old, kv, count):
        unit = _standard(catalogue["units"], kv)
        z, r = unit["vk_percent"] / 100, unit["vkr_percent"] / 100
        return {"r": r, "x": np.sqrt(z**2 - r**2), "s_nom": count * unit["rating_mva"]}

    if plan["taps"] or plan["regulators"]:
        raise RuntimeError("expt's plan uses taps, which eDisGo does not have")
    opened = [own for own, closed in plan["switched"].items() if not closed]
    lines = _with_works(folder, "lines", plan["lines"], cables).drop(opened)
    for switch in table(folder, "switches").itertuples():
        if plan["switched"].get(switch.branch):
            lines = lines.replace({switch.bus_open: switch.bus_closed})
    both = (_with_works(folder, name, plan["transformers"], units) for name in ("transformers", "transformers_hvmv"))
    return Planned(lines, *both, len(plan["switched"]))


def price(folder, planned, catalogue):
    """Length × (trench + count × cable) on each route, count × unit, and each branch switched."""
    total = SWITCH_PRICE * planned.switched
    laid = planned.lines.query("new > 0")
    for kv, km, count in zip(_low_kv(folder, laid), laid["length"], laid["new"], strict=True):
        cable = _standard(catalogue["cables"], kv)
        total += km * (cable["trench_per_km"] + count * cable["price_per_km"])
    for units in (planned.transformers, planned.transformers_hvmv):
        prices = [_standard(catalogue["units"], kv)["price"] for kv in _low_kv(folder, units)]
        total += units["new"].to_numpy(float) @ prices
    return total
