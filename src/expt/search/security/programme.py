"""The cheapest choices under linear constraints, by HiGHS. Parts that share no variable are solved apart, and once."""

import hashlib
from typing import NamedTuple

import highspy
import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

from expt.clock import Clock
from expt.networks.topology import components

# Effort is counted in nodes and never in seconds, so that the answer does not depend on the machine.
MAX_NODES = 60
NODE_ENTRIES = 200_000  # nodes × entries of the matrix, at most
FINE_GAP = 1e-5
ROUGH_GAP = 0.01
# Parts that agree to so many digits are taken for the same.
FINE_DIGITS = 9
ROUGH_DIGITS = 1
CALL_WORK = 10_000  # in the units of `Planner.work`
ENTRY_WORK = 150
ITERATION_WORK = 300


class Programme(NamedTuple):
    """The least of price @ x, for binary x with least ≤ matrix @ x ≤ most."""

    price: Float[np.ndarray, " variables"]
    matrix: csr_array
    least: Float[np.ndarray, " rows"]
    most: Float[np.ndarray, " rows"]

    def key(self, digits: int) -> bytes:
        matrix = self.matrix
        parts = [self.price.round(), matrix.data.round(digits), matrix.indices, matrix.indptr, self.least.round(digits)]
        return b"|".join(each.tobytes() for each in [*parts, self.most])


def _options(part: Programme, is_rough: bool) -> dict[str, bool | int | float]:
    return {
        "output_flag": False,
        "mip_max_nodes": 1 if is_rough else int(np.clip(NODE_ENTRIES // part.matrix.nnz, 1, MAX_NODES)),
        "mip_rel_gap": ROUGH_GAP if is_rough else FINE_GAP,
        "mip_allow_restart": False,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rins": not is_rough,
        "mip_heuristic_run_rens": not is_rough,
        "mip_heuristic_run_root_reduced_cost": not is_rough,
    }


def _for_highs(part: Programme) -> highspy.HighsLp:
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = part.matrix.shape
    model.col_cost_ = part.price
    model.col_lower_ = np.zeros(len(part.price))
    model.col_upper_ = np.ones(len(part.price))
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(part.price)
    model.row_lower_ = part.least
    model.row_upper_ = part.most
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_ = part.matrix.indptr
    model.a_matrix_.index_ = part.matrix.indices
    model.a_matrix_.value_ = part.matrix.data
    return model


class Solver:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.work = 0
        self.known: dict[bytes, np.ndarray | None] = {}

    def _solved(self, part: Programme, is_rough: bool) -> np.ndarray | None:
        key = hashlib.sha256(part.key(ROUGH_DIGITS if is_rough else FINE_DIGITS)).digest()
        if key not in self.known:
            highs = highspy.Highs()
            for option, value in _options(part, is_rough).items():
                highs.setOptionValue(option, value)
            highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(self.clock.due()))
            highs.passModel(_for_highs(part))
            highs.run()
            info = highs.getInfo()
            self.work += (
                CALL_WORK + ENTRY_WORK * part.matrix.nnz + ITERATION_WORK * max(info.simplex_iteration_count, 0)
            )
            has_one = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
            self.known[key] = np.array(highs.getSolution().col_value) > 0.5 if has_one else None
        return self.known[key]

    def cheapest(self, whole: Programme, is_rough: bool) -> np.ndarray | None:
        """Which variables are 1, or None if the constraints cannot be met. Every row must have an entry."""
        matrix = whole.matrix
        first_of_row = matrix.indices[matrix.indptr[:-1]]
        pairs = np.column_stack([np.repeat(first_of_row, np.diff(matrix.indptr)), matrix.indices])
        part_of = components(len(whole.price), pairs)
        found = np.zeros(len(whole.price), bool)
        for part in np.unique(part_of[first_of_row]):
            rows = np.flatnonzero(part_of[first_of_row] == part)
            columns = np.flatnonzero(part_of == part)
            own = Programme(whole.price[columns], matrix[rows][:, columns], whole.least[rows], whole.most[rows])
            solved = self._solved(own, is_rough)
            if solved is None:
                return None
            found[columns] = solved
        return found
