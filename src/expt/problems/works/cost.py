"""What the cost options that plan works share: reading the grid, the catalogue and what the planner has decided."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import field_validator

from expt.errors import Message, refuse
from expt.formats.sources import Source, existing
from expt.formats.tables.routes import Route
from expt.measures.curtailment import Plants
from expt.measures.ids import indices
from expt.measures.works.sites import Sites
from expt.networks.grid import LINE, Grid
from expt.networks.reading import Reading
from expt.operation.taps import tap_warnings
from expt.operation.year import wording as years
from expt.problems.base import Cost
from expt.problems.grid_problem import MAX_REWIRED
from expt.problems.works import catalogue, commitment, gaps
from expt.problems.works.model import Committed, Model

LARGE_SHARE = 0.25  # of curtailment: it may have been meant as a percentage


def _route_id(grid: Grid, route: Route) -> str:
    """pandapower numbers its lines and its transformers each from 0, and the second are "trafo 0" here."""
    of_unit = f"trafo {route.id}"
    return of_unit if route.kind not in ("", LINE) and of_unit in grid.lines.ids else route.id


def _with_routes(grid: Grid, routes: Sequence[Route]) -> Grid:
    """The grid with what a table says of its branches."""
    allowed = grid.lines.allowed.copy()
    trench_per_km = grid.lines.trench_per_km.copy()
    errors: list[Message] = []
    wrong: list[Message] = []
    ids = [_route_id(grid, route) for route in routes]
    lines = indices(ids, grid.lines.ids, "branch", wrong)
    unknown = iter(wrong)
    for route, line in zip(routes, lines, strict=True):
        if line < 0:
            errors.append(replace(next(unknown), where=route.where))
            continue
        is_line = grid.lines.kind[line] == LINE
        if not is_line and (route.kind == LINE or route.trench_per_km is not None):
            errors.append(Message(f"{grid.line_label(line)} is no line", "give only a line a trench", route.where))
        elif is_line and route.kind not in ("", LINE):
            errors.append(Message(f"{grid.line_label(line)} is no transformer", "correct its id", route.where))
        if route.allowed is not None:
            allowed[line] = route.allowed
        if route.trench_per_km is not None:
            trench_per_km[line] = route.trench_per_km
    refuse("the catalogue", errors)
    return grid.with_lines(allowed=allowed, trench_per_km=trench_per_km)


def _unknown(instance: Sites, typed: list[str]) -> list[Message]:
    """An error for each that is no branch's id. One that is a name is told its id."""
    lines = instance.grid.lines
    id_of = {name: own for name, own in zip(lines.names, lines.ids, strict=True) if name in typed}
    named = [name for name in id_of if name not in instance.site_of]
    errors = [Message(f'"{name}" is a name', f"give its id, {id_of[name]}") for name in named]
    indices([each for each in typed if each not in named], instance.ids, "branch", errors)
    return errors


def _warn(instance: Sites, reading: Reading) -> None:
    grid = instance.grid
    lacking = gaps.gaps(instance)
    if not any(instance.offered) and not grid.taps and np.all(instance.is_allowed):
        refuse(reading.subject, lacking)
    reading.warnings += tap_warnings(grid) + gaps.locked_taps(instance)
    reading.warnings += catalogue.passed_over(instance) + catalogue.euro_warnings(instance)
    reading.warnings += [*instance.switching.spare_warnings(), *lacking]


def _of_curtailment(grid: Grid, keys: Model) -> list[str]:
    if keys.curtailment_per_kwh and not keys.curtailment:
        return ["cost.curtailment_per_kwh is not used; add a share, as in cost.curtailment=0.03"]
    if not keys.curtailment:
        return []
    found = []
    if keys.curtailment > LARGE_SHARE:
        found.append(f"cost.curtailment is a share, so each plant may lose {keys.curtailment:.0%} of its energy")
    if not len(Plants(grid, keys.curtailment).generators):
        found.append(
            "no plant in the network can be capped, as no generator with a profile is of the kind wind or pv; give "
            "each its kind, or yes in a column curtailable"
        )
    return found


class WorksCost(Cost, Model):
    @field_validator("catalogue", "committed")
    @classmethod
    def _exists(cls, path: str | None) -> str | None:
        return path and existing(path)

    def files(self, source: Source) -> list[Path]:
        found = [file for file in [*catalogue.files(self, source), *self.profile_files] if file not in source.files()]
        return [*found, commitment.file_of(self.committed)] if self.committed else found

    def read(self, source: Source, reading: Reading, max_buses: int | None = None) -> tuple[Grid, Model, Committed]:
        """The grid with the committed works in it, and the keys with the catalogue's equipment."""
        reading.max_buses = max_buses or MAX_REWIRED
        reading.profiles = self.profile_options
        grid = self.completed(source.read(Grid, reading))
        loops = Sites(grid, self).switching.fixed_loops()
        lead = "of the branches that may not be switched"
        refuse(reading.subject, [replace(loop, what=f"{lead}, {loop.what}") for loop in loops])
        model, routes = catalogue.with_tables(self, source, reading)
        grid = _with_routes(grid, routes)
        refuse("cost.forbidden", _unknown(Sites(grid, model), self.forbidden))
        committed = Committed()
        if self.committed:
            grid, committed = commitment.read(grid, model, reading)
        _warn(Sites(grid, model, committed.equipment), reading)
        reading.warnings += years.warnings(self, "only gives the price beside the plan's") + _of_curtailment(grid, self)
        return grid, model, committed
