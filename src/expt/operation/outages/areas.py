"""The areas of a large grid that attempts disturb. Sources that no load can move keep the rest as it was."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from expt.networks.grid import Grid
from expt.networks.parts import Part
from expt.operation.outages.cuts import Outage
from expt.powerflow.contingency import Variant

ByBus = Int[np.ndarray, " buses"]


def by_zones(
    grid: Grid, zone: ByBus, outages: Sequence[Outage], variants: Sequence[Variant]
) -> dict[tuple[int, ...], list[int]]:
    """The places of the variants, by the zones that they touch. `zone` is as `parts.zones` gives it."""
    found = defaultdict(list)
    for place, (outage, variant) in enumerate(zip(outages, variants, strict=True)):
        touched = set(zone[grid.lines.ends[[*variant.out, *variant.closed, *variant.opened]]].ravel().tolist())
        if outage.source is not None:
            touched.add(int(zone[outage.source]))
        found[tuple(sorted(touched - {-1}))].append(place)
    return found


def area(grid: Grid, zone: ByBus, touched: Sequence[int]) -> Part:
    """These zones, with the sources beside them."""
    ends = grid.lines.ends
    is_inside = np.isin(zone, touched)
    is_source = np.isin(np.arange(len(zone)), list(grid.sources)) & (zone < 0)
    lines = np.flatnonzero((is_inside | is_source)[ends].all(axis=1) & is_inside[ends].any(axis=1))
    return Part(np.union1d(np.flatnonzero(is_inside), ends[lines]), lines)


def cut_out(grid: Grid, part: Part) -> Grid:
    """The part's grid, which still charges the open lines that lead out of it."""
    leads_out = ~grid.lines.closed
    leads_out[part.lines] = False
    shunt_pu = grid.shunt_pu.astype(complex)
    np.add.at(shunt_pu, grid.lines.ends[leads_out], grid.lines.stub_pu[leads_out])
    return part.grid(replace(grid, shunt_pu=shunt_pu))


def in_part(part: Part, outage: Outage, variant: Variant) -> tuple[Outage, Variant]:
    """The outage's source and the variant, by the part's own numbers."""

    def bus(whole: int | None) -> int | None:
        return None if whole is None else int(part.buses.searchsorted(whole))

    def lines(whole: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(part.lines.searchsorted(whole).tolist())

    own = Variant(lines(variant.out), lines(variant.closed), lines(variant.opened), bus(variant.lost_source))
    return outage._replace(source=bus(outage.source)), own
