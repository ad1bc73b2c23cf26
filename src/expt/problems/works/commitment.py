"""The works that are decided already: a plan or a bill of works, which is put into the grid."""

import math
import re
from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, Message, listed, refuse
from expt.formats.tables.works import Listed, read_works
from expt.formats.text import decode, parse_json, read_bytes
from expt.measures.works import equipment
from expt.measures.works.sites import MAX_COUNT, Measures, Sites, Work
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.networks.topology import grow, radial_errors
from expt.operation.criteria import criteria_of
from expt.problems.works import bill, plan
from expt.problems.works.model import CUSTOMER_S_CABLE, Committed, Model
from expt.problems.works.problem import Reinforcement

BILL = "works.csv"
ANOTHER = "it seems to be for another network than this one"
BESIDE = re.compile(" committed( again)*$")
EQUIPPING = re.compile(f"(add|replace|build) (cable|transformer)s?(?P<open>{re.escape(bill.STAYS_OPEN)})?")
OTHER_MEASURES = ("add tap changer", "set tap", "narrow dead band", "open", "close")


def file_of(committed: str) -> Path:
    """That of a run folder is its result."""
    path = Path(committed)
    return path / "result.json" if path.is_dir() else path


def _rows(instance: Sites, path: Path, reading: Reading) -> list[Listed]:
    """A row for a unit that was committed beside another is one for that other, whose settings it shares."""
    return [
        row if row.branch in instance.site_of else row._replace(branch=BESIDE.sub("", row.branch))
        for row in read_works(path, reading)
    ]


def _misplaced(instance: Sites, rows: list[Listed]) -> list[Message]:
    """The rows whose branch is not in this network, or joins other buses in it."""
    found = []
    for row in rows:
        if row.branch == CUSTOMER_S_CABLE and row.branch not in instance.site_of:
            hint = "take that row out, keep the rows of one request, and add the customer to the network's tables"
            return [Message("a customer's own cable is not in the network", hint, row.where)]
        if row.branch not in instance.site_of:
            found.append(Message(f'branch "{row.branch}" is not in the network', where=row.where))
        elif not row.ends <= (ends := {*bill.whereabouts(instance, instance.site_of[row.branch])[1:]} - {""}):
            what = f"branch {row.branch} joins buses {listed(sorted(row.ends))}, but here {listed(sorted(ends))}"
            found.append(Message(what, where=row.where))
    if found:
        found[-1] = replace(found[-1], hint=f"correct that, unless {ANOTHER}")
    return found


def _set(instance: Sites, row: Listed, settings: Measures, built: Container[int], cases: int) -> Measures | Message:
    """The plan with the switch, the tap or the tap changer of this row."""
    site = instance.site_of[row.branch]
    label = instance.label(site)
    if row.measure in ("open", "close"):
        if site in instance.source_units or (instance.is_route[site] and site not in built):
            return Message(f"{label} cannot be switched", "only a branch that is there can")
        return replace(settings, switched=settings.switched | {site: row.measure == "close"})
    if row.measure == "add tap changer":
        if not instance.may_regulate(site):
            return Message(f"{label} cannot get an on-load tap changer", plan.NO_REGULATOR)
        return replace(settings, regulators=tuple(sorted({*settings.regulators, site})))
    if row.measure == "narrow dead band":
        if site not in instance.wide_taps:
            return Message(f"{label} has no dead band to narrow", "take the row out")
        return replace(settings, narrowed=tuple(sorted({*settings.narrowed, site})))
    position = re.fullmatch(r"(?:from \S+ )?(?:to )?([-+]?\d+(?:\.\d+)?)", row.type)
    if not position:
        return Message(f'the tap is set "{row.type}"', 'give its position as the type, as in "to -1"')
    return replace(settings, taps=settings.taps | {site: (float(position[1]),) * cases})


def _of_rows(instance: Sites, rows: list[Listed], subject: str, cases: int) -> list[Measures]:
    """The rows as plans, one upon the other: a site may be worked on again. The last has all the settings."""
    refuse(subject, _misplaced(instance, rows))
    tap_rows = {}
    layers: list[dict[int, Work]] = [{}]
    settings = Measures()
    errors = []
    for row in rows:
        site = instance.site_of[row.branch]
        found: Work | Measures | Message
        if words := EQUIPPING.fullmatch(row.measure):
            noun = "line" if words[2] == "cable" else "transformer"
            found = plan.work_at(instance, site, noun, (row.type, row.number, words[1] != "replace"))
            if words["open"] and instance.is_route[site]:
                settings = replace(settings, switched=settings.switched | {site: False})
        elif row.measure in OTHER_MEASURES:
            found = _set(instance, row, settings, layers[0], cases)
        else:
            known = listed(["add cable", "replace cable", "build cable", "add transformer", "replace transformer"])
            found = Message(f'the measure is "{row.measure}"', f"give one of {known}, {listed(OTHER_MEASURES)}")
        if isinstance(found, Message):
            errors.append(replace(found, where=row.where))
        elif isinstance(found, Measures):
            settings = found
            if row.measure == "set tap":
                tap_rows[site] = row
        else:
            earlier = sum(site in layer for layer in layers)
            if earlier == len(layers):
                layers.append({})
            layers[earlier][site] = found._replace(keep=not row.measure.startswith("replace")) if earlier else found
    closed = instance.closed(Measures(layers[0]))
    switched = {site: is_closed for site, is_closed in settings.switched.items() if is_closed != closed[site]}
    new_ties = {site: False for site in switched if instance.is_route[site]}
    last = replace(settings, works=dict(sorted(layers[-1].items())), switched=switched)
    for site, row in tap_rows.items():
        if plan.tap_errors(instance, last, site, cases):
            what = f"{instance.label(site)} has no tap position {last.taps[site][0]:g}"
            errors.append(Message(what, "give one within the range of the old and the new units", row.where))
    refuse(subject, errors)
    return [*(Measures(dict(sorted(works.items())), switched=new_ties) for works in layers[:-1]), last]


def _for_these_cases(written: Any, cases: int) -> Any:
    """A plan that was made for other cases, less the positions of the taps that moved from one to the next."""
    taps = written.get("taps") if isinstance(written, dict) else None
    if not (isinstance(taps, dict) and all(isinstance(own, list) and own for own in taps.values())):
        return written
    fitting = {own: at for own, at in taps.items() if len(at) == cases}
    steady = {own: at[:1] * cases for own, at in taps.items() if at == at[:1] * len(at)}
    return written | {"taps": steady | fitting}


def _of_json(problem: Reinforcement, path: Path, reading: Reading) -> Measures:
    subject = str(path)
    instance = problem.instance
    stored = parse_json(decode(read_bytes(path), subject), subject)
    is_result = isinstance(stored, dict) and "plan" in stored
    if is_result and stored.get("problem", problem.name) != problem.name:
        what = f"it is a result of {stored['problem']}, and not of {problem.name}"
        raise InputError(subject, [Message(what, f"give a {BILL}, with the rows that are decided")])
    if is_result and (stored.get("measures") or {}).get("committed_cost"):
        what = "its plan rests on committed works, which are not in it"
        raise InputError(subject, [Message(what, f"give the {BILL} beside it, which has both")])
    if is_result and path.name == "result.json" and path.with_name(BILL).is_file():
        refuse(subject, _misplaced(instance, _rows(instance, path.with_name(BILL), reading)))
    written = stored["plan"] if is_result else stored
    if isinstance(written, dict) and written.get("caps_kw"):
        reading.notes.append("the committed plan's caps are no works, and are not kept; cost.curtailment sets new ones")
        written = {key: value for key, value in written.items() if key != "caps_kw"}
    try:
        found = problem.parse(_for_these_cases(written, len(problem.tap_cases)), subject)
    except InputError as error:
        raise InputError(
            subject, [*error.errors, Message("cost.committed is taken as built", f"mend it, unless {ANOTHER}")]
        ) from None
    return found


def _for_all_units(instance: Sites, design: Measures) -> Measures:
    """The plan with each transformer's settings given to the units that were committed beside it too."""
    leaders = {site: leader for site, leader in enumerate(instance.leader.tolist()) if leader != site}

    def followed(sites: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted([*sites, *(site for site, leader in leaders.items() if leader in sites)]))

    taps = design.taps | {site: design.taps[leader] for site, leader in leaders.items() if leader in design.taps}
    return replace(design, taps=taps, regulators=followed(design.regulators), narrowed=followed(design.narrowed))


def _switching_errors(before: Grid, after: Grid) -> list[Message]:
    """Whether the committed switching has made a loop, or cut off a load."""
    was, now = (grow(grid, grid.lines.closed, grid.sources) for grid in (before, after))
    if len(now.spare) <= len(was.spare):
        now = now._replace(spare=[])
    errors = radial_errors(after, now, before.in_use & (was.source >= 0))
    hint = f"commit both switches of a pair, or neither; or else {ANOTHER}"
    return [Message(f"after its switching, {error.what}", hint) for error in errors[:1]]


def _repriced(instance: Sites, rows: list[Listed], reading: Reading) -> None:
    """Warn of the rows whose price is not the catalogue's."""
    differing = []
    for row in rows:
        site = instance.site_of[row.branch]
        if words := EQUIPPING.fullmatch(row.measure):
            work = plan.work_at(
                instance, site, "line" if words[2] == "cable" else "transformer", (row.type, row.number, True)
            )
            assert isinstance(work, Work)
            if not (math.isnan(row.price) or math.isclose(row.price, instance.price(site, work), abs_tol=1)):
                differing.append(row.branch)
    if differing:
        reading.warnings.append(
            f"the committed works on {listed(differing, 6)} are shown at the catalogue's prices, and not at the "
            "table's own; neither counts in the total"
        )


def read(grid: Grid, model: Model, reading: Reading) -> tuple[Grid, Committed]:
    """The grid with the works of `cost.committed` in it. They may be where nothing more is allowed."""
    assert model.committed
    path = file_of(model.committed)
    keys = model.model_copy(update={"forbidden": [], "max_count": MAX_COUNT, "switching": True})
    anywhere = grid.with_lines(allowed=np.ones(len(grid.lines.ids), bool))
    problem = Reinforcement(anywhere, keys, criteria_of(keys, grid))
    first = problem.instance
    if read_bytes(path).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") or path.suffix.lower() == ".json":
        layers = [_of_json(problem, path, reading)]
    else:
        rows = _rows(first, path, reading)
        layers = _of_rows(first, rows, str(path), len(problem.tap_cases))
        _repriced(first, rows, reading)

    instance = first
    allowed = grid.lines.allowed
    bills = []
    for layer in layers:
        design = layer.at([instance.site_of[own] for own in first.ids])
        after, new = equipment.as_committed(instance, _for_all_units(instance, design), problem.tap_cases)
        bills.append(bill.listing(instance, design))
        allowed = allowed[equipment.sites_of(instance, design)]
        instance = Sites(after, keys, {**instance.committed, **new})
    if layers[-1].switched:
        refuse(str(path), _switching_errors(grid, instance.grid))
    together = pd.concat([each for each in bills if len(each)] or bills, ignore_index=True)
    return instance.grid.with_lines(allowed=allowed), Committed(grid, instance.committed, together)
