"""A quadratic model of the loss that generators save.

With the voltages held, the loss is quadratic in the powers fed in, so the best sizes for a set of buses have a closed
form.
"""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.sparse import eye_array
from scipy.sparse.linalg import SuperLU, splu

from expt.clock import Clock
from expt.networks.grid import KVA
from expt.networks.topology import graph
from expt.problems.generation.problem import Generation

Places = Int[np.ndarray, "sets units"]  # among the candidate buses


class Proposal(NamedTuple):
    """A set of buses, with the best powers there and what they save by the model."""

    places: Int[np.ndarray, " units"]
    power_kva: Complex[np.ndarray, " units"]
    saving_kw: float


class Proposals(NamedTuple):
    """Several, the best first."""

    places: Places
    power_kva: Complex[np.ndarray, "sets units"]
    saving_kw: Float[np.ndarray, " sets"]


class LossModel:
    """Feeding in x at some buses saves 2 Re(conj(x) · pull) − conj(x) · shared · x, in kW and kVA.

    A bus's `pull` is the sum of resistance × flow along its path from the source. `shared` is the resistance of the
    path that two buses have in common, and `own` that of a bus's whole path.
    """

    def __init__(self, problem: Generation) -> None:
        self.problem = problem
        self.forest = problem.before[0].flow.forest
        output = problem.numpy_arrays.output[: len(problem.weight)]
        shares = problem.weight * output
        drawn = shares @ np.array([case.load_pu - case.generation_pu for case in problem.cases])
        # Each bus stands for the line that feeds it. A source has none.
        grid = problem.numpy_arrays.grid
        nodes = grid.nodes_in(0)
        resistance = np.zeros(grid.model.root + 1)
        resistance[nodes.bus] = grid.model.loss_r[nodes.arc] / KVA
        resistance = resistance[:-1]  # without the root
        self.pull = self._along_paths(resistance * KVA * self._beyond(drawn))[problem.candidates]
        self.resistance = resistance * max(shares @ output, 1e-12)
        self.own = self._along_paths(self.resistance)[problem.candidates]

    @cached_property
    def _tree(self) -> SuperLU:
        """Solving with it sums along each bus's path from its source, in a time that grows only with the buses."""
        order = self.forest.order
        parent = self.forest.parent
        place = np.zeros(len(parent), int)
        place[order] = np.arange(len(order))
        fed = order[parent[order] >= 0]
        steps = eye_array(len(order)) - graph(np.column_stack([place[fed], place[parent[fed]]]), len(order))
        return splu(steps.tocsc(), permc_spec="NATURAL")

    def _summed(self, values: np.ndarray, way: Literal["N", "T"]) -> np.ndarray:
        """Solve with the tree's matrix, or with its transpose."""
        if np.iscomplexobj(values):
            return self._summed(values.real, way) + 1j * self._summed(values.imag, way)
        sums = np.zeros(len(values))
        sums[self.forest.order] = self._tree.solve(values[self.forest.order], way)
        return sums

    def _along_paths(self, values: np.ndarray) -> np.ndarray:
        """The sum along each bus's path from its source."""
        return self._summed(values, "N")

    def _beyond(self, values: np.ndarray) -> np.ndarray:
        """The sum over each bus and all that it feeds."""
        return self._summed(values, "T")

    def _shared_with(self, place: int) -> Float[np.ndarray, " candidates"]:
        """The resistance of the path that each candidate has in common with this one."""
        is_there = (np.arange(len(self.resistance)) == self.problem.candidates[place]).astype(float)
        return self._along_paths(self.resistance * self._beyond(is_there))[self.problem.candidates]

    def sizes(self, pull: np.ndarray, shared: np.ndarray) -> tuple[Complex[np.ndarray, "sets units"], np.ndarray]:
        """The best powers within their bounds, nearly, and what they save."""
        ridge = (1e-9 * self.own.max() + 1e-30) * np.eye(shared.shape[-1])
        best = np.linalg.solve(shared + ridge, pull[..., None])[..., 0]
        p_kw = np.clip(best.real, 0, self.problem.max_kw)
        max_kvar = p_kw * self.problem.model.kvar_per_kw
        power = p_kw + 1j * np.clip(best.imag, -max_kvar, max_kvar)
        pushed_back = (shared @ power[..., None])[..., 0]
        return power, (power.conj() * (2 * pull - pushed_back)).real.sum(axis=1)

    def _moves_of(self, unit: int, places: np.ndarray, with_all: Float[np.ndarray, "candidates units"]) -> Proposals:
        """This unit at each free candidate bus. Those of the first unit include the set as it is."""
        count = len(self.own)
        sets = np.tile(places, (count, 1))
        sets[:, unit] = np.arange(count)
        shared = np.tile(with_all[places], (count, 1, 1))
        shared[:, unit] = with_all
        shared[:, :, unit] = with_all
        shared[:, unit, unit] = self.own
        is_free = ~np.isin(sets[:, unit], places if unit else places[1:])
        power_kva, saving_kw = self.sizes(self.pull[sets[is_free]], shared[is_free])
        return Proposals(sets[is_free], power_kva, saving_kw)

    def moves(self, places: np.ndarray, clock: Clock) -> Proposals:
        """Every set that differs from this in one unit's bus at most."""
        with_all = np.column_stack([self._shared_with(place) for place in places])
        by_unit: list[Proposals] = []
        for unit in range(len(places)):
            if by_unit and clock.due():
                break
            by_unit.append(self._moves_of(unit, places, with_all))
        sets, power_kva, saving_kw = map(np.concatenate, zip(*by_unit, strict=True))
        order = np.argsort(-saving_kw, kind="stable")
        return Proposals(sets[order], power_kva[order], saving_kw[order])

    def descend(self, places: np.ndarray, clock: Clock) -> Proposal:
        """The set at which the best move, taken again and again, gains no more."""
        saved_kw = -np.inf
        while True:
            moves = self.moves(places, clock)
            best = Proposal(moves.places[0], moves.power_kva[0], moves.saving_kw[0])
            if best.saving_kw <= saved_kw + 1e-9 * abs(best.saving_kw) or clock.due():
                return best
            places = best.places
            saved_kw = best.saving_kw
