"""The p-median problem, and the cost option that builds it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.compilation import Array, in_tiles, jax, jitted, jnp
from expt.errors import InputError, listed, refuse
from expt.formats.sources import Source
from expt.networks.coordinates import Frame
from expt.networks.points import MAX_POINTS, Points
from expt.networks.reading import Reading
from expt.problems.base import Batch, Cost, Encoding, Evaluation, Genes, Plan, Problem
from expt.problems.pmedian import fast, plain, plan
from expt.problems.pmedian.model import Choice, Instance, Model

CELLS = 30_000_000  # points × medians × genomes priced at a time
_decode = jitted(fast.decode, 1)


class PMedian(Problem[Choice]):
    name = drawing = "pmedian"
    table_names = ("sites", "assignment")
    parts = ("distance",)

    def __init__(self, instance: Instance) -> None:
        self.instance, points = instance, instance.points
        units = [points.demand_unit or "demand"] * instance.model.weighted + [points.distance_unit or "distance"]
        self.unit = "·".join(units) if points.distance_unit else " × ".join(units) + " units"
        self.scenario = instance.count
        self.form = fast.Form(instance.count - len(instance.existing), instance.is_capacitated)
        self.numpy_arrays, self.n_genes = fast.tabulate(instance), max(self.form.chosen, 1)

    def price(self, genes: Genes) -> Batch:
        cells = len(self.arrays.weight) * (self.form.chosen + len(self.arrays.existing))
        return in_tiles(lambda some: fast.price(self.arrays, self.form, some), genes, CELLS // cells)

    def options(self) -> np.ndarray:
        return np.full(self.n_genes, max(len(self.arrays.free), 1))

    def traits(self, batch: Batch) -> Float[Array, "population traits"]:
        return jnp.sort(batch.genes, axis=1)  # the order of the medians means nothing

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Choice:
        medians, places, _ = jax.device_get(_decode(self.arrays, self.form, np.asarray(genome)[None]))
        return Choice(np.array(medians[0]), medians[0][places[:, 0]])

    def coordinate_frame(self) -> Frame | None:
        return None if self.instance.points.xy is None else self.instance.points.frame

    def standing(self) -> Choice:
        return plain.standing(self.instance)

    def describe(self, design: Choice) -> Plan:
        return plan.describe(self.instance, design)

    def parse(self, written: object, subject: str) -> Choice:
        return plan.parse(self.instance, written, subject)

    def evaluate(self, design: Choice) -> Evaluation:
        return plain.evaluate(self.instance, design)

    def tables(self, design: Choice) -> dict[str, pd.DataFrame]:
        return plan.tables(self.instance, design)

    def actions(self, design: Choice) -> list[str]:
        return plan.actions(self.instance, design)

    def obstacles(self) -> list[str]:
        return plain.obstacles(self.instance)


class PMedianCost(Cost, Model):
    problem = PMedian
    takes_scenario = True

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> PMedian:
        points, errors = source.read(Points, reading), []
        count = next(each for each in (scenario, points.medians, source.scenario, 1) if each is not None)
        least, most = max(int(points.existing.sum()), 1), int(points.allowed.sum())
        count = max(count, least) if scenario is None else count
        if not least <= count <= most:
            sites = f"{most:,} points that may be sites" + f", of which {least} exist and count" * bool(
                points.existing.any()
            )
            errors.append(f"scenario is {count:,} and there are {sites}; give scenario={least} to {most}")
        if points.lacks_demand and (self.weighted or np.isfinite(points.capacity).any()):
            errors.append(points.lacks_demand)
        if len(points.ids) > MAX_POINTS:
            errors.append(
                f"it has {len(points.ids):,} points, and the limit for this cost is {MAX_POINTS:,}; group them"
            )
        refuse(reading.subject, errors)
        if points.capacity_margin is not None:
            capacity = points.demand.sum() / count * (1 + points.capacity_margin)
            points = replace(points, capacity=np.full(len(points.ids), capacity))
        if len(apart := np.flatnonzero(np.isinf(points.distance[0]))):
            names = listed(points.ids[point] for point in apart)
            raise InputError(
                reading.subject,
                [f"no path joins point {points.ids[0]} to {names}; add a line, or plan each part alone"],
            )
        return PMedian(Instance(points, self, count))
