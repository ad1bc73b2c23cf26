"""Seeded feeders with limits, cases, taps and parallel branches of their own, as tables."""

from pathlib import Path

import numpy as np
import pandas as pd

MV_BUSES = 8
CONDUCTORS = [
    {"conductor": "thin", "max_current_a": 110, "r_ohm_per_km": 0.6, "x_ohm_per_km": 0.4, "cost_usd_per_km": 10000},
    {"conductor": "thick", "max_current_a": 300, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.3, "cost_usd_per_km": 25000},
]


def _sometimes(rng, value, share=0.5):
    return value if rng.random() < share else np.nan


def _transformers(rng):
    tap = {"tap_step_percent": 1.5, "tap_min": -6, "tap_max": 6, "tap_position": rng.integers(-2, 1)}
    tap["on_load"] = "yes" if rng.random() < 0.6 else "no"
    count = rng.integers(1, 3)
    main = {"hv_bus": "H", "lv_bus": "0", "rating_mva": 8 / count, "vk_percent": 9, "vkr_percent": 0.6, **tap}
    main["max_loading_percent"] = _sometimes(rng, 80)
    small = {"hv_bus": "3", "lv_bus": "L", "rating_mva": 0.4, "vk_percent": 6, "vkr_percent": 1.2, "iron_kw": 0.8}
    return [main | {"transformer": f"T{k}"} for k in range(count)] + [small | {"transformer": "TL", "i0_percent": 0.3}]


def _lines(rng):
    pairs = [(rng.integers(max(bus - 3, 0), bus), bus) for bus in range(1, MV_BUSES)]
    doubled = pairs[rng.integers(len(pairs))]
    ties = [(near, far) for near in range(MV_BUSES) for far in range(near + 1, MV_BUSES) if (near, far) not in pairs]
    ties = [ties[k] for k in rng.permutation(len(ties))[:3]]
    has_charging = rng.random() < 0.5
    rows = []
    for number, (near, far) in enumerate([*pairs, doubled, *ties]):
        km = rng.uniform(0.6, 2.5)
        first, second = (near, far) if rng.random() < 0.7 else (far, near)
        rows.append(
            {
                "line": f"S{number}",
                "from_bus": first,
                "to_bus": second,
                "length_km": km,
                "r_ohm": km * rng.uniform(0.3, 0.6),
                "x_ohm": km * 0.35,
                "b_us": km * 80 * has_charging,
                "max_current_a": rng.uniform(130, 220) if near < 2 else rng.uniform(70, 160),
                "max_loading_percent": _sometimes(rng, rng.uniform(65, 95), 0.4),
                "closed": "yes" if number <= len(pairs) else "no",
            }
        )
    return rows


def _cases(rng, buses, generation_kw, count):
    rows = []
    for number in range(count):
        is_heavy = number % 2 == 0
        conditions = {
            "case": f"c{number}",
            "source_pu": _sometimes(rng, rng.uniform(0.98, 1.03), 0.4),
            "rating_share": _sometimes(rng, rng.uniform(0.8, 1.1), 0.25),
            "min_voltage_pu": _sometimes(rng, rng.uniform(0.9, 0.95), 0.25),
        }
        for bus, fed_kw in zip(buses, generation_kw, strict=True):
            factor = rng.uniform(0.8, 1.5) if is_heavy else rng.uniform(0.1, 0.4)
            powers = {"p_kw": factor * bus["p_kw"], "q_kvar": factor * bus["q_kvar"]}
            rows.append(conditions | powers | {"bus": bus["bus"], "generation_kw": 0 if is_heavy else fed_kw})
    return rows


def random_feeder(seed, cases=None):
    """Write it, and return the overrides that read it."""
    rng = np.random.default_rng(seed)
    buses = [{"bus": "H", "voltage_kv": 33, "p_kw": 0.0}, {"bus": "0", "voltage_kv": 11, "p_kw": 0.0}]
    buses += [{"bus": str(bus), "voltage_kv": 11, "p_kw": rng.uniform(100, 500)} for bus in range(1, MV_BUSES)]
    buses.append({"bus": "L", "voltage_kv": 0.4, "p_kw": rng.uniform(80, 220)})
    for bus in buses:
        bus["q_kvar"] = bus["p_kw"] * rng.uniform(0.3, 0.7)
        if bus["voltage_kv"] == 11:
            bus["min_voltage_pu"] = _sometimes(rng, rng.uniform(0.93, 0.975), 0.4)
            bus["max_voltage_pu"] = _sometimes(rng, rng.uniform(1.045, 1.08), 0.4)
    generation_kw = np.zeros(len(buses))
    generation_kw[rng.integers(4, MV_BUSES + 1)] = rng.uniform(500, 2000) * (rng.random() < 0.7)
    tables = {
        "buses": buses,
        "lines": _lines(rng),
        "transformers": _transformers(rng),
        "substations": [{"bus": "H", "voltage_pu": 1.0, "capacity_mva": _sometimes(rng, 7.0)}],
        "generators": [
            {"bus": bus["bus"], "p_kw": kw, "scaling": 0.3} for bus, kw in zip(buses, generation_kw, strict=True) if kw
        ],
        "conductors": CONDUCTORS,
        "cases": _cases(rng, buses, generation_kw, rng.integers(4) if cases is None else cases),
    }
    folder = Path(f"feeder{seed}")
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        if rows:
            pd.DataFrame(rows).dropna(axis=1, how="all").to_csv(folder / f"{name}.csv", index=False)
    return ["network=file", f"network.path={folder}"]
