"""The profiles that loads and generators follow, and the plants' caps, in pandapower's tables."""

import numpy as np

from expt.formats.profiles.following import name_and_unit
from expt.formats.profiles.simbench import net_profiles
from expt.formats.writers.pandapower_build import Builder, Place
from expt.formats.writers.pandapower_draft import Draft
from expt.formats.writers.profiles import WrittenProfiles, names_of
from expt.networks.change import Change
from expt.networks.injections import STORAGE, Injections

# The tables of the user's network in which elements may be. The first has those whose ids are bare indices.
OF_LOADS = ("load", "asymmetric_load", "motor", "ward")
OF_GENERATORS = ("sgen", "asymmetric_sgen", "storage")


def _place(own: str, tables: tuple[str, ...]) -> Place | None:
    """The reverse of the ids that the reader gives. An element that it added for a column of kW has no row."""
    table, _, index = own.rpartition(" ")
    if table in ("", *tables) and index.removeprefix("-").isdigit():
        return Place(table or tables[0], int(index))
    return None


def _has_these_profiles(draft: Draft, profiles: WrittenProfiles) -> bool:
    """Whether they are the network's own columns of factors, and not a file's or made from columns of kW."""
    table = profiles.table
    if not table.place.startswith("net.profiles") or not (opener := net_profiles(draft.net)):
        return False
    headers = {header for own in opener(table.names) for header in own.headers.values()}
    headers |= {name_and_unit(header)[0] for header in headers}
    return all(table.names[column] in headers for column in profiles.columns)


def _add_rows(builder: Builder, table: str, elements: Injections, has_start_years: bool) -> list[Place]:
    draft = builder.draft
    power_pu = -elements.power_pu if table == "storage" else elements.power_pu
    more: dict[str, np.ndarray] = {"start_year": elements.start_year} if has_start_years else {}
    if table == "sgen":
        more["type"] = elements.kind
    added = builder.add_powers(table, elements.bus, power_pu, names_of(elements), **more)
    for index, pu, scaling in zip(added, power_pu, elements.scaling, strict=True):
        draft.set_in_full(table, index, p_mw=pu.real, q_mvar=pu.imag, scaling=scaling)
    return [Place(table, index) for index in added]


def _places(builder: Builder, elements: Injections, tables: tuple[str, ...], is_own: bool) -> list[Place]:
    """The row of each element. One that has none is given one."""
    found = {row: place for row, own in enumerate(elements.ids) if is_own and (place := _place(own, tables))}
    is_new = ~np.isin(np.arange(len(elements.ids)), list(found))
    is_storage = elements.kind == STORAGE
    for table, is_in_it in [(tables[0], ~is_storage), ("storage", is_storage)]:
        rows = np.flatnonzero(is_new & is_in_it)
        added = _add_rows(builder, table, elements.take(rows), bool(elements.start_year[is_new].any()))
        found |= dict(zip(rows.tolist(), added, strict=True))
    return [found[row] for row in range(len(elements.ids))]


def _name_profiles(draft: Draft, elements: Injections, places: list[Place], profiles: WrittenProfiles) -> None:
    named = profiles.named_by(elements)
    for place, active, reactive in zip(places, named["profile"], named["q_profile"], strict=True):
        if place.table == "storage":
            continue
        draft.set(*place, profile=active)
        if reactive or draft.has(place.table, "q_profile"):
            draft.set(*place, q_profile=reactive or None)


def _set_caps(draft: Draft, generators: Injections, places: list[Place]) -> None:
    capped = {places[row]: generators.cap_pu[row] for row in np.flatnonzero(np.isfinite(generators.cap_pu))}
    for table in {place.table for place in capped}:
        draft.fill(table, "cap_mw", {}, np.nan)
    for place, cap_pu in capped.items():
        draft.set_in_full(*place, cap_mw=cap_pu)


def _set_curtailable(draft: Draft, generators: Injections, places: list[Place]) -> None:
    """As 1 or 0: in a column of truths, the rows that are out of service would lose their default."""
    for place, curtailable in zip(places, generators.curtailable, strict=True):
        if place.table != "storage":
            draft.set(*place, curtailable=int(curtailable))


def put_elements(builder: Builder, change: Change, has_new_stamps: bool) -> None:
    """Give each load and generator its row, its profiles and its cap."""
    draft = builder.draft
    grid = change.before
    is_own = change.original is not None
    of_loads = _places(builder, grid.loads, OF_LOADS, is_own)
    of_generators = _places(builder, grid.generators, OF_GENERATORS, is_own)
    _set_caps(draft, grid.generators, of_generators)
    profiles = WrittenProfiles.of(grid)
    if has_new_stamps or not _has_these_profiles(draft, profiles):
        draft.profiles = profiles
        _name_profiles(draft, grid.loads, of_loads, profiles)
        _name_profiles(draft, grid.generators, of_generators, profiles)
        _set_curtailable(draft, grid.generators, of_generators)
