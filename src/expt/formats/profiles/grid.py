"""A grid with its profiles, if the cost asks for them."""

from dataclasses import replace

import numpy as np

from expt.errors import Message, counted, listed
from expt.formats.profiles.files import file_tables
from expt.formats.profiles.following import Followers, Plan
from expt.formats.profiles.metered import Metered
from expt.formats.profiles.named import Named
from expt.formats.profiles.series import factors_of, read_series
from expt.formats.profiles.table import Opener, StepTable
from expt.networks.assembly import injecting
from expt.networks.elements import Elements
from expt.networks.grid import Grid
from expt.networks.injections import CONSTANT, SCALED, STEADY, STORAGE
from expt.networks.profiles import ProfileTable, Stamps
from expt.networks.reading import Reading

UNUSED_NOTE = "its profiles are not used; cost.profiles=true would use them in a check or a plan of works"


def _no_table(wanted: set[str]) -> Message:
    hint = 'add a table "profiles" with a row for each step, or give one as cost.profiles=FILE'
    if not wanted:
        return Message("it has no profiles", hint, key="cost.profiles")
    what = f"it has no profiles, though its elements name some ({listed(sorted(wanted), 4)})"
    return Message(what, f"{hint}; a SimBench network has them as get_simbench_net gives it", key="cost.profiles")


def _tables(own: Opener | None, wanted: set[str], reading: Reading) -> list[StepTable]:
    assert reading.profiles
    if reading.profiles.path:
        return file_tables(reading.profiles.path, reading, wanted)
    tables = own(wanted) if own else []
    if not tables:
        reading.errors.append(_no_table(wanted))
        reading.raise_errors()
    return tables


def _warn_of_constants(followers: Followers, grid: Grid, reading: Reading) -> None:
    elements = followers.elements
    is_meant = followers.is_stated | np.isin(elements.kind, (STORAGE, STEADY)) | (elements.power_pu.real == 0)
    if len(rows := np.flatnonzero(~is_meant)):
        buses = listed(dict.fromkeys(grid.bus_name(bus) for bus in elements.bus[rows]), 6)
        verbs = "has no profile, and stays" if len(rows) == 1 else "have no profile, and stay"
        what = f"{counted(len(rows), followers.noun)} (at bus {buses}) {verbs} at full power in every step"
        reading.warnings.append(Message(what, 'name one in the column profile, or write "constant" there'))


def _warn_of_generators(generators: Followers, grid: Grid, reading: Reading) -> None:
    """Of what the file says of them that no step heeds."""
    own = generators.elements
    follows = np.array([name not in ("", "constant") for name in generators.p_names], bool)
    for is_passed_over, text in [
        (follows & (own.kind == STORAGE), "storage is idle in every step, and does not follow its profile"),
        (
            follows & np.isin(own.kind, SCALED) & (own.scaling != 1),
            "a profile takes the place of a generator's scaling",
        ),
    ]:
        if is_passed_over.any():
            buses = listed(dict.fromkeys(grid.bus_name(bus) for bus in own.bus[is_passed_over]), 6)
            reading.warnings.append(f"{text}, at bus {buses}")


def _keep_unused(plan: Plan, named: Named, wanted: set[str]) -> None:
    """A request to connect may name one that is sound. SimBench's tables hold the profiles of many grids."""
    unused = [column for column in range(len(plan.headers)) if column not in plan.used]
    for column in filter(plan.is_sound, unused):
        plan.profile(named.part(column))
    unnamed = [each for each in unused if plan.headers[each] not in wanted]
    if own := [f'"{plan.headers[each]}"' for each in unnamed if not plan.series.columns[each].table.is_simbench]:
        what = f"column {listed(own, 6)} is not used: no load or generator names it, and it is no bus"
        plan.reading.warnings.append(Message(what, "check its header", plan.series.table.place))


def _nothing_follows(plan: Plan) -> Message:
    what = f"no load or generator follows any of its columns ({listed(plan.headers, 6)})"
    hint = "name them in a column profile of the loads and generators, or head each with the id of a bus, for its kW"
    return Message(what, hint, plan.series.table.place)


def _following(grid: Grid, elements: Elements, own: Opener | None, reading: Reading) -> Grid:
    loads = Followers(grid.loads, injecting(elements["loads"], grid.buses), "load")
    generators = Followers(grid.generators, injecting(elements["generators"], grid.buses), "generator")
    wanted = {*loads.p_names, *loads.q_names, *generators.p_names, *generators.q_names} - {""}
    tables = _tables(own, wanted, reading)
    series = read_series(tables, reading)
    places = listed(dict.fromkeys(column.table.place for column in series.columns))

    plan = Plan(series, reading)
    named = Named(plan)
    named.assign(loads, keeps_reactive=False)
    named.assign(generators, keeps_reactive=series.table.is_simbench)
    reading.errors += named.missing_errors(places)
    named.check_factors()
    if not series.table.is_simbench:
        Metered(plan, grid, loads, generators).assign()
    if not (plan.used or named.missing):
        reading.errors.append(_nothing_follows(plan))
    reading.raise_errors()
    _keep_unused(plan, named, wanted)
    if not series.table.is_simbench:
        _warn_of_generators(generators, grid, reading)
    if not loads.injections().ids:
        reading.warnings.append("the network has no load; if it should, give the loads their p_kw, or a column of kW")
    _warn_of_constants(loads, grid, reading)
    _warn_of_constants(generators, grid, reading)

    parts = sorted(plan.parts, key=lambda part: part.column)
    place_of = {part: place for place, part in enumerate(parts)}
    renumbered = np.array([*map(place_of.get, plan.parts), CONSTANT])
    loaded, generating = (
        replace(each, p_profile=renumbered[each.p_profile], q_profile=renumbered[each.q_profile])
        for each in (loads.injections(), generators.injections())
    )
    table = ProfileTable(
        names=[part.name for part in parts],
        factors=factors_of(series, parts),
        step_hours=series.step_minutes / 60,
        stamps=() if series.stamps is None else Stamps(series.stamps),
        place=series.table.place,
        first_row=series.table.first_row,
    )
    steps = f"{counted(table.steps, 'step')} of {series.step_minutes:g} minutes"
    reading.notes.append(f"{places}: {steps}, in {counted(len(plan.used), 'column')} that elements follow")
    return replace(grid, loads=loaded, generators=generating, profiles=table)


def with_profiles(grid: Grid, elements: Elements, own: Opener | None, reading: Reading) -> Grid:
    """The grid of these elements, with profiles if the cost asks for them.

    `own` opens the profiles that came with the network, if any did.
    """
    if reading.profiles:
        return _following(grid, elements, own, reading)
    if own:
        reading.notes.append(UNUSED_NOTE)
    return grid
