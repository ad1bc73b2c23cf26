"""The cases and limits that both planners and the check are given. It runs in either environment."""

import numpy as np
import pandas as pd

CASES = {"peak_load": (1.0, 0.0), "peak_feed_in": (0.1, 1.0)}  # factors on load and on generation
MV_BAND_PU, LV_BAND_PU = (0.95, 1.05), (0.90, 1.10)
MV_POWER_FACTOR, LV_POWER_FACTOR = 0.9, 0.95


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def bands_pu(kv):
    """The lowest and the highest voltage of each bus."""
    return [pd.Series(np.where(kv > 1, mv, lv), kv.index) for mv, lv in zip(MV_BAND_PU, LV_BAND_PU, strict=True)]


def peaks(folder):
    """Loads and generators, each with `p_mw` and the `q_mvar` that it draws at its peak. Storage is idle."""
    kv, generators = table(folder, "buses")["v_nom"], table(folder, "generators").query("control != 'Slack'")
    for each, column in [(table(folder, "loads"), "peak_load"), (generators, "p_nom")]:
        factor = np.where(each["bus"].map(kv) > 1, MV_POWER_FACTOR, LV_POWER_FACTOR)
        yield each.assign(p_mw=each[column], q_mvar=each[column] * np.tan(np.arccos(factor)))
