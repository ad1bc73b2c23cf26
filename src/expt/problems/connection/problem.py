"""The connection problem, and the cost option that builds it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import field_validator

from expt.errors import InputError, Message, counted
from expt.formats.sources import Source, existing
from expt.formats.tables.requests import read_requests
from expt.measures.works import equipment
from expt.measures.works.sites import Measures
from expt.networks.change import Change
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.operation.assessment import Assessment
from expt.operation.exact import State
from expt.problems.base import Encoding, Evaluation, Headings, Letter, Plan, PlanEach, Series
from expt.problems.connection import letters, profiles
from expt.problems.connection.model import ConnectionKeys, Offers, Point, points_of, warnings_of
from expt.problems.connection.plan import ConnectionPlan
from expt.problems.connection.study import Finding, Study
from expt.problems.grid_problem import GridProblem, Marks
from expt.problems.plans import shaped
from expt.problems.works import bill
from expt.problems.works.cost import WorksCost
from expt.problems.works.model import Committed
from expt.problems.works.problem import Reinforcement

BASE_POINTS = 20  # the base is given the time of so many brief searches
EXAMPLE = '"cost.requests=[{request:farm,kind:pv,p_kw:500,bus:7}]"'
NO_BASE = "the network cannot keep its limits even without a request, so none was priced"


class Connection(GridProblem[Offers], Series[Offers]):
    """Its flows, map and exports are those of the base: the network with its own works, and with no request."""

    name = "connection"
    each = Reinforcement
    table_names = ("connections", "connection_works", "connection_caps", *Reinforcement.table_names)
    headings = Headings("The requests")
    rewires = True

    def __init__(self, base: Reinforcement, keys: ConnectionKeys, points: list[Point]) -> None:
        super().__init__(base.grid, base.criteria)
        self.base = base
        if base.criteria.year:
            self.today = base.today
        self.keys = keys
        self.points = points
        self.is_brief = len(points) > keys.thorough_points
        self.unit = base.unit
        self._built: dict[str, tuple[Grid, Committed]] = {}
        self._findings: dict[tuple[str, int, str], Finding] = {}
        self._bills: dict[tuple[str, int, str], pd.DataFrame] = {}

    def _study(self, base: Measures, number: int) -> Study:
        key = repr(base)
        built = self._built.get(key) or self.base.after(base)
        self._built = {key: built}
        return Study(*built, self.keys, self.points[number], self.is_brief)

    def _studies(self, base: Measures) -> Iterator[Study]:
        return (self._study(base, number) for number in range(len(self.points)))

    def _problem(self, base: Measures, number: int) -> Reinforcement:
        return self._study(base, number).problem

    def answered(self, plan: PlanEach) -> Offers:
        numbers = range(len(self.points))
        weight = BASE_POINTS if self.is_brief else 1
        [base] = plan([lambda: self.base], weight / (weight + len(numbers)))
        if not self.base.evaluate(base).feasible:
            return self._unworked(base)
        return Offers(base, tuple(plan([partial(self._problem, base, number) for number in numbers], 1.0)))

    def _unworked(self, base: Measures) -> Offers:
        return Offers(base, tuple(study.problem.standing() for study in self._studies(base)))

    def standing(self) -> Offers:
        return self._unworked(self.base.standing())

    def describe(self, design: Offers) -> Plan:
        connections = []
        for study, added in zip(self._studies(design.base), design.added, strict=True):
            point = study.point
            works = study.problem.describe(added)
            connections.append({"request": point.request.id, "bus": self.grid.buses[point.bus], "works": works})
        return {"base": self.base.describe(design.base), "connections": connections}

    def parse(self, plan: object, subject: str) -> Offers:
        written = shaped(ConnectionPlan, plan, subject)
        ours = [(point.request.id, self.grid.buses[point.bus]) for point in self.points]
        if [(each.request, each.bus) for each in written.connections] != ours:
            hint = f"give one for each of the {counted(len(ours), 'point')} of cost.requests, in their order"
            raise InputError(subject, [Message("its connections are for other requests or buses", hint)])
        base = self.base.parse(written.base, f"the base of {subject}")
        pairs = zip(self._studies(base), written.connections, strict=True)
        return Offers(
            base, tuple(study.problem.parse(own.works, f'"{own.request}" in {subject}') for study, own in pairs)
        )

    def findings(self, design: Offers) -> list[Finding]:
        found = []
        for number, added in enumerate(design.added):
            key = (repr(design.base), number, repr(added))
            if key not in self._findings:
                self._findings[key] = self._study(design.base, number).finding(added)
            found.append(self._findings[key])
        return found

    @cached_property
    def by_request(self) -> dict[str, list[int]]:
        """The numbers of each request's points."""
        found: dict[str, list[int]] = {}
        for number, point in enumerate(self.points):
            found.setdefault(point.request.id, []).append(number)
        return found

    def ranked(self, design: Offers) -> list[list[tuple[int, Finding]]]:
        """For each request, the number and the finding of each of its points, from the best."""
        findings = self.findings(design)
        numbered = [[(number, findings[number]) for number in numbers] for numbers in self.by_request.values()]
        return [sorted(own, key=lambda pair: pair[1].order) for own in numbered]

    def _best(self, design: Offers) -> list[tuple[Point, Finding]]:
        return [(self.points[number], found) for (number, found), *_ in self.ranked(design)]

    def assess(self, design: Offers) -> Assessment:
        return self.base.assessment(design.base)

    def costs(self, design: Offers, states: list[State]) -> dict[str, float]:
        possible = [found for _, found in self._best(design) if found.is_possible]
        costs = {
            "cables": float(sum(found.cable_cost for found in possible)),
            "works": float(sum(found.works_cost for found in possible)),
        }
        if self.keys.curtailment:
            costs["curtailment"] = float(sum(found.curtailment_cost for found in possible))
        return costs

    def own_violations(self, design: Offers, states: list[State]) -> list[str]:
        if not self.base.evaluate(design.base).feasible:
            return [NO_BASE, *self.base.own_violations(design.base, states)]
        return [
            f'request "{point.request.id}" is not connected, and is not in the total: {found.violations[0]}'
            for point, found in self._best(design)
            if not found.is_possible
        ]

    def evaluate(self, design: Offers) -> Evaluation:
        found = super().evaluate(design)
        base = self.base.evaluate(design.base)
        return replace(found, measures=base.measures | {"base_cost": base.total})

    def remarks(self, design: Offers) -> list[str]:
        return self.base.remarks(design.base)

    def _bill(self, design: Offers, number: int) -> pd.DataFrame:
        key = (repr(design.base), number, repr(design.added[number]))
        if key not in self._bills:
            self._bills[key] = self._problem(design.base, number).bill(design.added[number])
        return self._bills[key]

    def _connections(self, design: Offers) -> pd.DataFrame:
        rows = []
        for own in self.ranked(design):
            for rank, (number, found) in enumerate(own, 1):
                point = self.points[number]
                prices = {
                    "cable_cost": found.cable_cost,
                    "works_cost": found.works_cost,
                    **({"curtailment_cost": found.curtailment_cost} if self.keys.curtailment else {}),
                    "total_cost": found.total_cost,
                }
                rows.append(
                    {
                        "request": point.request.id,
                        "bus": self.grid.buses[point.bus],
                        "kind": point.request.kind,
                        "p_kw": point.request.p_kw,
                        "fits": found.fits,
                        "cable_km": point.cable_km,
                        "voltage_change_percent": found.voltage_change_percent,
                        **(prices if found.is_possible else dict.fromkeys(prices, math.nan)),
                        "rank": rank,
                        "limited_by": found.limited_by,
                    }
                )
        return pd.DataFrame(rows)

    def _connection_works(self, design: Offers) -> pd.DataFrame:
        """The bill of each request at its best point."""
        rows = []
        for (number, found), *_ in self.ranked(design):
            if found.is_possible:
                works = self._bill(design, number).to_dict("records")
                rows += [{"request": self.points[number].request.id, **work} for work in works]
        return pd.DataFrame(rows, columns=["request", *bill.COLUMNS])

    def works(self, design: Offers) -> dict[str, pd.DataFrame]:
        own = {"connections": self._connections(design), "connection_works": self._connection_works(design)}
        return own | self._connection_caps(design) | self.base.works(design.base)

    def _connection_caps(self, design: Offers) -> dict[str, pd.DataFrame]:
        """The caps that each request needs at its best point, if any does."""
        rows = []
        for (number, found), *_ in self.ranked(design):
            if found.is_possible and found.curtails:
                caps = self._problem(design.base, number).caps_table(design.added[number]).to_dict("records")
                rows += [{"request": self.points[number].request.id, **cap} for cap in caps]
        return {"connection_caps": pd.DataFrame(rows)} if rows else {}

    def letters(self, design: Offers) -> list[Letter]:
        if not self.base.evaluate(design.base).feasible:
            return []
        found = []
        for own in self.ranked(design):
            best = own[0][0]
            works = self._bill(design, best) if own[0][1].is_possible else pd.DataFrame()
            ranked = [(self.points[number], each) for number, each in own]
            found.append(letters.letter(self.grid, self.keys, ranked, works, self.is_brief))
        return found

    def actions(self, design: Offers) -> list[str]:
        found = []
        for (number, finding), *_ in self.ranked(design):
            point = self.points[number]
            found.append(f"{point.request.id}: {letters.answer(self.grid, self.unit, point, finding)}")
            if finding.is_possible and finding.works_cost:
                changes = self._problem(design.base, number).fault_sentences(design.added[number], new_only=True)
                found += [f"{point.request.id}: {sentence}" for sentence in changes]
        if price := sum(equipment.costs(self.base.instance, design.base).values()):
            beyond = "beyond the committed ones, " if self.base.committed.bill is not None else ""
            found.append(
                f"With no request, the network needs works {beyond}for {price:,.0f} {self.unit}. They are taken as "
                "built, are in works.csv, and are not in the total"
            )
        if caps := design.base.caps:
            found.append(f"With no request, {counted(len(caps), 'plant')} must be capped, as curtailment.csv says")
        return found + self.base.fault_sentences(design.base)

    def marks(self, design: Offers) -> dict[str, Marks]:
        buses = np.array([point.bus for point, found in self._best(design) if found.is_possible], int)
        return self.base.marks(design.base) | {"Points of connection": Marks(buses=np.unique(buses))}

    def change(self, design: Offers, original: object = None) -> Change:
        return self.base.change(design.base, original)

    def obstacles(self) -> list[str]:
        return self.base.obstacles()

    def assumptions(self) -> list[str]:
        return [
            "Each request is studied alone, and the total is the sum of their best points",
            *self.base.assumptions(),
        ]

    def catalogue_tables(self) -> dict[str, pd.DataFrame]:
        return self.base.catalogue_tables()


class ConnectionCost(WorksCost, ConnectionKeys):
    problem = Connection

    @field_validator("requests")
    @classmethod
    def _is_there(cls, requests: str | list | None) -> str | list:
        if not requests:
            raise ValueError(f"give a table of requests, as in cost.requests=requests.csv, or a list, as in {EXAMPLE}")
        return existing(requests) if isinstance(requests, str) else requests

    def files(self, source: Source) -> list[Path]:
        own = [Path(self.requests)] if isinstance(self.requests, str) else []
        return [file for file in super().files(source) + own if file not in source.files()]

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Connection:
        assert self.requests
        grid, model, committed = self.read(source, reading)
        assert isinstance(model, ConnectionKeys)
        grid, requests = profiles.with_profiles(grid, read_requests(self.requests, grid, reading))
        reading.notes += profiles.notes(grid, requests)
        subject = self.requests if isinstance(self.requests, str) else "cost.requests"
        base = Reinforcement.of(grid, model, committed)
        points = points_of(model, grid, requests, subject)
        reading.warnings += warnings_of(model, grid, points)
        return Connection(base, model, points)
