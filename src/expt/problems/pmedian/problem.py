"""The p-median problem, and the cost option that builds it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.compilation import Array, in_tiles, jax, jitted, jnp
from expt.errors import InputError, Message, listed, refuse
from expt.formats.sources import Source
from expt.networks.coordinates import Frame
from expt.networks.points import MAX_POINTS, Points
from expt.networks.reading import Reading
from expt.problems.base import Batch, Cost, Encoding, Evaluation, Genes, Plan, Problem
from expt.problems.pmedian import fast, plain, plan
from expt.problems.pmedian.model import Choice, Instance, Model

CELLS = 30_000_000  # points × medians × genomes priced at a time
_decode = jitted(fast.decode, 1)


def _unit(instance: Instance) -> str:
    points = instance.points
    factors = [points.distance_unit or "distance"]
    if instance.model.weighted:
        factors.insert(0, points.demand_unit or "demand")
    return "·".join(factors) if points.distance_unit else " × ".join(factors) + " units"


class PMedian(Problem[Choice]):
    name = drawing = "pmedian"
    table_names = ("sites", "assignment")
    parts = ("distance",)

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.unit = _unit(instance)
        self.scenario = instance.count
        self.form = fast.Form(instance.count - len(instance.existing), instance.is_capacitated)
        self.numpy_arrays = fast.tabulate(instance)
        self.n_genes = max(self.form.chosen, 1)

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
        points = source.read(Points, reading)
        errors = []
        least = max(int(points.existing.sum()), 1)
        most = int(points.allowed.sum())
        count = scenario
        if count is None:
            count = max(next(each for each in (points.medians, source.scenario, 1) if each is not None), least)
        if not least <= count <= most:
            what = f"scenario is {count:,} and there are {most:,} points that may be sites"
            if points.existing.any():
                what += f", of which {least} exist and count"
            errors.append(Message(what, f"give scenario={least} to {most}", key="scenario"))
        if points.lacks_demand and (self.weighted or np.isfinite(points.capacity).any()):
            errors.append(points.lacks_demand)
        if len(points.ids) > MAX_POINTS:
            what = f"it has {len(points.ids):,} points, and the limit for this cost is {MAX_POINTS:,}"
            errors.append(Message(what, "group them"))
        refuse(reading.subject, errors)
        cut_off = np.flatnonzero(np.isinf(points.distance[0]))
        if len(cut_off):
            what = f"no path joins point {points.ids[0]} to {listed(points.ids[point] for point in cut_off)}"
            raise InputError(reading.subject, [Message(what, "add a line, or plan each part alone")])
        if points.capacity_margin is not None:
            capacity = points.demand.sum() / count * (1 + points.capacity_margin)
            points = replace(points, capacity=np.full(len(points.ids), capacity))
        return PMedian(Instance(points, self, count))
