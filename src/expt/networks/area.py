"""Loads and existing substations on a map: what substation siting is given."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from expt.networks.coordinates import Frame


@dataclass(frozen=True)
class Area:
    loads: list[str]
    load_xy_km: Float[np.ndarray, "loads 2"]
    demand: Float[np.ndarray, " loads"]  # MVA if `apparent`, else MW
    apparent: bool
    fed_by: Int[np.ndarray, " loads"]  # index of the substation today, or -1
    substations: list[str]
    substation_xy_km: Float[np.ndarray, "substations 2"]
    transformer_mva: Float[np.ndarray, " substations"]
    transformers: Int[np.ndarray, " substations"]
    max_added_transformers: Int[np.ndarray, " substations"]
    frame: Frame
