"""The states in which a grid must work, stacked: load levels, planning cases, stages or the steps of a year."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from jaxtyping import Complex, Float, Int

from expt.networks.grid import Grid, OperatingCase
from expt.networks.injections import SCALED, Injections

Rows = Int[np.ndarray, " rows"] | Sequence[int]
Item = TypeVar("Item")


class Profiles(NamedTuple):
    """Powers by snapshot and bus, kept as factors on a few sets of powers. Only the rows asked for are expanded."""

    factors: Any  # by snapshot and profile: a NumPy array, or a sparse one
    power_pu: Any  # complex, by profile and bus: likewise

    @classmethod
    def of_rows(cls, power_pu: Sequence[np.ndarray] | np.ndarray) -> Self:
        """Profiles in which each snapshot has one of its own."""
        from scipy.sparse import eye_array

        return cls(eye_array(len(power_pu), format="csr"), np.asarray(power_pu, complex))

    def at(self, rows: Rows) -> Complex[np.ndarray, "rows buses"]:
        return self.factors[np.asarray(rows, int)] @ self.power_pu

    def take(self, rows: Rows) -> "Profiles":
        return Profiles(self.factors[np.asarray(rows, int)], self.power_pu)

    def at_buses(self, buses: Int[np.ndarray, " buses"]) -> "Profiles":
        return Profiles(self.factors, self.power_pu[:, buses])

    def plus(self, other: "Profiles") -> "Profiles":
        """The sum of two sets of powers in the same snapshots."""
        from scipy.sparse import csr_array, hstack

        factors = hstack([csr_array(self.factors), csr_array(other.factors)], format="csr")
        return Profiles(csr_array(factors), np.vstack([self.power_pu, other.power_pu]))

    def total_pu(self) -> Complex[np.ndarray, " snapshots"]:
        return self.factors @ self.power_pu.sum(axis=1)


class Conditions(NamedTuple):
    """All that a snapshot has beside its name, its hours and its powers. `OperatingCase` explains the fields."""

    source_pu: float | None = None
    max_loading: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    usd_per_kwh: float = 0.0
    as_given: bool = False
    level: int | None = None
    by_default: bool = False
    period: int = 0
    switched: tuple[tuple[str, bool], ...] = ()
    step: int | None = None


@dataclass(frozen=True)
class ByRow(Sequence[Item]):
    """An item for each of very many snapshots, which is made when it is asked for."""

    item: Callable[[int], Item]
    rows: int

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, row: Any) -> Any:
        return self.item(range(self.rows)[row])


def _by_profile(
    elements: Injections, share: np.ndarray, profile: Int[np.ndarray, " elements"], shape: tuple[int, int]
) -> Complex[np.ndarray, "profiles buses"]:
    power_pu = np.zeros(shape, complex)
    np.add.at(power_pu, (profile, elements.bus), elements.power_pu * share)
    return power_pu


@dataclass(frozen=True)
class Snapshots:
    """Indexing gives one of them as an OperatingCase."""

    names: Sequence[str]
    hours: Float[np.ndarray, " snapshots"]  # a year
    conditions: Sequence[Conditions]
    load: Profiles
    generation: Profiles

    @classmethod
    def of(cls, cases: Sequence[OperatingCase]) -> Self:
        return cls(
            names=[case.name for case in cases],
            hours=np.array([case.hours for case in cases], float),
            conditions=[Conditions._make(getattr(case, name) for name in Conditions._fields) for case in cases],
            load=Profiles.of_rows([case.load_pu for case in cases]),
            generation=Profiles.of_rows([case.generation_pu for case in cases]),
        )

    @classmethod
    def of_profiles(
        cls,
        grid: Grid,
        factors: Float[np.ndarray, "steps profiles"],
        of_loads: Int[np.ndarray, " loads"],
        of_generators: Int[np.ndarray, " generators"],
        hours: float,
    ) -> Self:
        """A snapshot for each step of so many hours, in which each element follows the profile of its number.

        A load keeps its scaling, and a generator counts in full. Storage and steady generators are idle.
        """
        steps = len(factors)
        shape = (factors.shape[1], len(grid.buses))
        follows = np.isin(grid.generators.kind, SCALED)
        return cls(
            names=[f"step {step}" for step in range(1, steps + 1)],
            hours=np.full(steps, hours),
            conditions=[Conditions()] * steps,
            load=Profiles(factors, _by_profile(grid.loads, grid.loads.scaling, of_loads, shape)),
            generation=Profiles(factors, _by_profile(grid.generators, follows, of_generators, shape)),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, row: int) -> OperatingCase:
        return next(self.cases([row]))

    def __iter__(self) -> Iterator[OperatingCase]:
        return self.cases(range(len(self)))

    def cases(self, rows: Rows) -> Iterator[OperatingCase]:
        for row, load_pu, generation_pu in zip(rows, self.load.at(rows), self.generation.at(rows), strict=True):
            conditions = self.conditions[row]._asdict()
            yield OperatingCase(self.names[row], load_pu, generation_pu, hours=float(self.hours[row]), **conditions)

    def drawn_pu(self, rows: Rows) -> Complex[np.ndarray, "rows buses"]:
        """Load less generation."""
        return self.load.at(rows) - self.generation.at(rows)

    def take(self, rows: Rows) -> "Snapshots":
        return Snapshots(
            names=[self.names[row] for row in rows],
            hours=self.hours[np.asarray(rows, int)],
            conditions=[self.conditions[row] for row in rows],
            load=self.load.take(rows),
            generation=self.generation.take(rows),
        )

    def at_buses(self, buses: Int[np.ndarray, " buses"]) -> "Snapshots":
        """Those of a part of the grid."""
        load = self.load.at_buses(buses)
        generation = self.generation.at_buses(buses)
        return Snapshots(self.names, self.hours, self.conditions, load, generation)


class Drawn:
    """Load less generation, in the form that a batched flow takes."""

    def __init__(self, snapshots: Snapshots, fed_in: Profiles | None = None) -> None:
        from scipy.sparse import csr_array, hstack, vstack

        self.terms = [snapshots.load, snapshots.generation, *([fed_in] if fed_in else [])]
        signed = [csr_array(each.power_pu).T * (-1 if number else 1) for number, each in enumerate(self.terms)]
        by_bus = hstack(signed, format="csr")
        self.by_bus = vstack([by_bus.real, by_bus.imag], format="csr")
        self.by_bus.eliminate_zeros()

    def at(self, rows: Int[np.ndarray, " rows"]) -> Float[np.ndarray, "2 buses rows"]:
        """P and Q, in per unit."""
        blocks = [each.factors[rows] for each in self.terms]
        factors = np.vstack([(each if isinstance(each, np.ndarray) else each.toarray()).T for each in blocks])
        return (self.by_bus @ np.ascontiguousarray(factors)).reshape(2, -1, len(rows))
