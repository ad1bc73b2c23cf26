"""The distribution networks of the Roy Billinton Test System, in the six cases of Allan et al. (1991)."""

from typing import Any, Literal, NamedTuple

import numpy as np

from expt.formats.sources import BuiltIn, Network
from expt.networks.devices import FUSE, NO_DEVICE, SWITCH
from expt.networks.grid import TRANSFORMER, Grid
from expt.networks.reading import Reading
from expt.settings import Positive

TABULATED = "E"  # the case that the tables hold


class Case(NamedTuple):
    has_switches: bool
    has_fuses: bool
    has_ties: bool
    has_spare_transformers: bool = False  # a failed one is replaced, and not repaired


CASES = {
    "A": Case(has_switches=True, has_fuses=True, has_ties=True),
    "B": Case(has_switches=False, has_fuses=False, has_ties=False),
    "C": Case(has_switches=False, has_fuses=True, has_ties=False),
    "D": Case(has_switches=True, has_fuses=False, has_ties=True),
    "E": Case(has_switches=True, has_fuses=True, has_ties=True, has_spare_transformers=True),
    "F": Case(has_switches=True, has_fuses=False, has_ties=False),
}


class Rbts(BuiltIn):
    case: Literal["A", "B", "C", "D", "E", "F"]
    transformer_repair_hours: Positive

    @property
    def label(self) -> str:
        return self.name if self.case == TABULATED else f"{self.name}-{self.case}"

    def read(self, kind: type[Network], reading: Reading) -> Any:
        network = super().read(kind, reading)
        return self._in_its_case(network) if isinstance(network, Grid) else network

    def _in_its_case(self, grid: Grid) -> Grid:
        case = CASES[self.case]
        lines = grid.lines
        devices = lines.devices.copy()
        repair_hours = lines.repair_hours.copy()
        if not case.has_switches:
            devices[devices == SWITCH] = NO_DEVICE
        if not case.has_fuses:
            devices[devices == FUSE] = NO_DEVICE
        if not case.has_spare_transformers:
            repair_hours[lines.kind == TRANSFORMER] = self.transformer_repair_hours
        grid = grid.with_lines(devices=devices, repair_hours=repair_hours)
        return grid.with_branches(np.flatnonzero(lines.closed | case.has_ties))
